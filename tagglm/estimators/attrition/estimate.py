"""Fishing mortality by tag attrition (Eveson and Polacheck 2009), with the uncertainty of all that goes into it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, prints_whole
from tagglm.core.data.errors import DataError, require_choice, require_whole, warn, within
from tagglm.core.model.covariance import FEW_CLUSTERS
from tagglm.core.model.results import check_alpha
from tagglm.corrections.lookup import TAGS_COLUMN, Borrow
from tagglm.estimators.attrition.cohort_years import CohortYears, FishingTerms
from tagglm.estimators.attrition.inputs import AttritionInputs
from tagglm.inference.resampling.percentiles import percentile_limits
from tagglm.results.curve_plots import plot_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DELTA_STEP = 1e-5
_NOT_MIXED = "year of release: not mixed"


def attrition(
    releases: Any,
    returns: Any,
    shedding: Any = None,
    reporting: Any = None,
    natural_mortality: Any = None,
    fisheries: Any = None,
    tags_per_fish: Any = TAGS_COLUMN,
    seed: Any = None,
    *,
    n: int = 1000,
    natural_mortality_cv: Any = 0.0,
    cluster: Any = None,
    by: Any = None,
    last_year: int | None = None,
    oldest_age: int | None = None,
    borrow: Borrow | None = None,
) -> Attrition:
    """Estimate fishing mortality for each cohort, release age and year, from the decline of its tagged fish.

    Fish are released at the start of a year. Each fishery takes its catch at one time of year, and that catch is the
    returns, scaled up for shed and unreported tags.

    Parameters
    ----------
    releases : table
        `cohort`, `release_age` and `released`. Rows of one release are added up.
    returns : table
        `cohort`, `release_age`, `year` (the cohort plus the age), `fishery` and `returned`. A year with no row had
        no returns. Both tables may have `tagger`, and the other columns that shedding depends on.
    shedding : TagResults, Retention, dict or table, optional
        A fit whose unit of time is known; published values; or those of each tagger, as a dict of `Retention` or a
        table of `tagger`, `initial` and `rate`. Without it, no tag is taken to be shed.
    reporting : number, table or dict
        A table has `estimate`, perhaps `se`, and `year`, `fishery` or both; a blank there means all. A dict maps each
        fishery to a number or a table, such as that of `reporting_rates`.
    natural_mortality : number or dict by age
        M per year. Releases are followed to its last age.
    fisheries : dict or number
        The share of the year that has passed when each takes its catch. Fisheries named "surface" and "longline"
        default to the paper's 0 and 0.5.
    tags_per_fish : 1, 2 or str
        By default the column "tags_per_fish" of the releases if there is one, and otherwise 2.
    seed, n
        For the replicates behind the intervals.
    natural_mortality_cv : number or dict by age
        The coefficient of variation of M. Without it, M is taken as exact.
    cluster : str or list of str, optional
        The school or release event, in both tables. The bootstrap then draws those, and not single fish.
    by : str or list of str, optional
        Further columns whose groups each get their own F, such as "tagger".
    last_year, oldest_age : int, optional
        Where to stop. By default that is the last year of the returns.
    borrow : list of pairs of dicts, optional
        For groups with no double-tagged returns, the groups whose shedding they take, as in `SeedingModel`.

    Returns
    -------
    Attrition
        With `estimates`, `variance_shares`, `scenarios` and `plot`.

    Examples
    --------
    >>> import tagglm as tg
    >>> releases = {"cohort": [2000], "release_age": [2], "released": [1000]}
    >>> returns = {"cohort": 2000, "release_age": 2, "year": [2002, 2003], "returned": [50, 90]}
    >>> mortality = tg.attrition(releases, returns, reporting=0.5, natural_mortality=0.0, fisheries=0.5, seed=1)
    >>> mortality.estimates()[["age", "year", "returned", "estimate"]].round(3)
       age  year  returned  estimate
    0    2  2002        50     0.105
    1    3  2003        90     0.223
    """
    return Attrition(AttritionInputs(**locals()))


class Attrition(Displayed):
    """Fishing mortality by tag attrition. Every method uses the same replicates, so a call always gives one answer."""

    def __init__(self, inputs: AttritionInputs) -> None:
        self._inputs, self.n = inputs, require_whole(inputs.n, "The number of replicates")
        self._streams = np.random.default_rng(inputs.seed).spawn(len(FishingTerms._fields))
        self._years = CohortYears(inputs)
        fishing, run_out = (part[:, 0] for part in self._years.fishing(self._years.observed))
        self._unreleased = self._years.fish[self._years.release] == 0
        self._fishing = np.where(run_out | self._unreleased, np.nan, fishing)
        #: The columns that tell the rows of every table apart.
        self.keys = list(self._years.labels)

    @cached_property
    def _drawn(self) -> FishingTerms:
        return self._years.draw_terms(self._streams, self.n)

    @cached_property
    def _cluster_counts(self) -> Array:
        """The number of clusters in each row's release. A release that has only one has no interval."""
        counts = self._years.count_clusters()
        if (few := (counts > 0) & (counts < FEW_CLUSTERS)).any():
            warn(
                f"{len(np.unique(self._years.release[few]))} releases have under {FEW_CLUSTERS} clusters, so their "
                "intervals are likely too narrow, and with one cluster there is none. The notes say which."
            )
        return counts

    def _table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(self._years.labels | columns)

    @prints_whole
    def estimates(self, alpha: float = 0.1, method: str = "full") -> pd.DataFrame:
        """Return each F, with its percentile interval.

        A replicate that catches more fish than are alive has no F. It counts as larger than any other, so an upper
        limit can be infinite. A year with no returns has F = 0, and an upper limit from the exact binomial one.

        Parameters
        ----------
        alpha : float
        method : {"full", "paper"}
            The paper's interval resamples the releases with their returns. The full one also draws shedding (if it
            is a fit), reporting (if it has an `se`) and M (if it has a `natural_mortality_cv`).

        Returns
        -------
        DataFrame
            Any `by` columns, `cohort`, `release_age`, `age`, `year`, `returned`, `estimate`, `lower`, `upper` and a
            `note`; whether it is the year of release, so that the fish are `unmixed`; and the replicates with `no_f`.
        """
        check_alpha(alpha)
        require_choice(method, ["full", "paper"], "method")
        years, clusters = self._years, self._cluster_counts
        terms = self._drawn if method == "full" else years.observed._replace(returns=self._drawn.returns)
        draws, run_out = years.fishing(terms)
        lower, upper = percentile_limits(draws.T, alpha)
        # Where the fish had run out and none came back that year, F could as well be 0.
        doubtful = np.flatnonzero(run_out.any(axis=1))
        caught = years.in_row[doubtful] @ terms.returns > 0
        lower[doubtful] = percentile_limits(np.where(caught, draws[doubtful], 0.0).T, alpha)[0]
        lower[years.returned == 0] = 0.0
        known, no_f = ~np.isnan(self._fishing), run_out.sum(axis=1)
        lower, upper = np.where(known & (clusters > 1), [lower, upper], np.nan)
        notes: list[tuple[Array, str | list[str]]] = [
            (years.step == 0, _NOT_MIXED),
            (self._unreleased, "no F: no fish were released"),
            (~known & ~self._unreleased, "no F: more fish were caught than could be alive"),
            (known & (years.returned == 0), "no returns: one-sided interval"),
            (known & (clusters == 1), "no interval: one cluster"),
            (known & (clusters > 1) & (clusters < FEW_CLUSTERS), "few clusters: interval likely too narrow"),
            (known & (no_f > 0), [f"no F in {count:,} of {self.n:,} replicates" for count in no_f]),
        ]
        return self._table(
            returned=years.returned.astype(int),
            estimate=self._fishing,
            lower=lower,
            upper=upper,
            note=_join_notes(notes),
            unmixed=years.step == 0,
            no_f=no_f,
        )

    @prints_whole
    def summary(self, alpha: float = 0.1, method: str = "full") -> pd.DataFrame:
        """The table of `estimates`."""
        return self.estimates(alpha, method)

    @prints_whole
    def mortality(self, alpha: float = 0.1, method: str = "full") -> pd.DataFrame:
        """The table of `estimates`, with the `parameter` "fishing" and an `se`, as a fit's `mortality` has them.

        Each release has its own F in each year, so there is no ``by=``.
        """
        if not isinstance(alpha, float):
            raise TypeError("Attrition has an F for each release and year, and takes no by=. Group the table.")
        table = self.estimates(alpha, method)
        table.insert(len(self.keys), "parameter", "fishing")
        table.insert(table.columns.get_loc("lower"), "se", self.variance_shares()["se"])
        return table

    @prints_whole
    def variance_shares(self) -> pd.DataFrame:
        """Return the share of the variance of each F that comes from each source, to first order.

        The sources are independent, so the shares add up to 1. One that was given no uncertainty has none.

        Returns
        -------
        DataFrame
            The columns that name each F, its `estimate` and `se`, and the shares of `sampling` (which more releases
            would lessen), `shedding`, `reporting` and `natural_mortality`. They are NaN where F is 0 or missing.
        """
        years, observed, variances = self._years, self._years.observed, []
        usable = (self._fishing > 0) & (self._cluster_counts > 1)
        for name, value, drawn in zip(FishingTerms._fields, observed, self._drawn, strict=True):
            # Shrinking the draws towards the estimate gives the delta method, in which every replicate has an F.
            shifted = years.fishing(observed._replace(**{name: value + _DELTA_STEP * (drawn - value)}))[0]
            change = np.where(usable[:, None] & np.isfinite(shifted), shifted - self._fishing[:, None], np.nan)
            variances.append(np.var(change / _DELTA_STEP, axis=1))
        total = np.sum(variances, axis=0)
        shares = np.array(variances) / np.where(total > 0, total, np.nan)
        names = ["sampling", *FishingTerms._fields[1:]]
        return self._table(estimate=self._fishing, se=np.sqrt(total), **dict(zip(names, shares, strict=True)))

    def with_changes(self, **changes: Any) -> Attrition:
        """Repeat the analysis with other values of some arguments of `attrition`."""
        for name in changes:
            require_choice(name, vars(self._inputs), "argument of attrition")
        return Attrition(replace(self._inputs, **changes))

    @prints_whole
    def scenarios(self, scenarios: Mapping[Any, Mapping[str, Any]]) -> pd.DataFrame:
        """Tabulate F under other assumptions, side by side, as in the paper's Table 9.

        Parameters
        ----------
        scenarios : dict
            For each name, the arguments of `attrition` to change, as in ``{"low": {"reporting": 0.3}}``.

        Returns
        -------
        DataFrame
            The columns that name each F, this analysis's `estimate`, a column for each scenario, and a `note`.
        """
        table = self._table(estimate=self._fishing)
        for name, changes in scenarios.items():
            if name in [*table, "note"] or not isinstance(changes, Mapping):
                raise DataError(f'Scenario "{name}" needs a name that no column has, and a dict of arguments.')
            with within(f'scenario "{name}"'):
                other = self.with_changes(**changes)
                rows = pd.MultiIndex.from_frame(other._table()) if other.keys == self.keys else pd.Index([])
                if ((places := rows.get_indexer(pd.MultiIndex.from_frame(self._table()))) < 0).any():
                    raise DataError("It lacks some releases, years or ages. Give it those, or use oldest_age=.")
            table[name] = other._fishing[places]
        absent = table.drop(columns=self.keys).isna().any(axis=1) & ~self._unreleased
        notes = [(self._years.step == 0, _NOT_MIXED), (absent, "no F where more fish were caught than could be alive")]
        return table.assign(note=_join_notes(notes))

    def plot(
        self, alpha: float = 0.1, method: str = "full", ages: Any = None, unmixed: bool = False, *, ax: Any = None
    ) -> Figure:
        """Plot F against the year, with a panel for each age and a colour for each release age.

        `ages` picks the panels. The year of release is left out, unless `unmixed` is true.
        """
        from tagglm.plots.mortality import plot_attrition

        return plot_on(ax, plot_attrition, self.estimates(alpha, method), self.keys, alpha, ages, unmixed)

    plot_mortality = plot

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        fish, returned = self._years.fish, self._years.returned
        yield f"<Attrition of {len(fish):,} releases: {fish.sum():,.0f} fish, {returned.sum():,.0f} returns>"
        yield "F in each year, with its 90% interval. estimates() adds notes."
        yield self.estimates().drop(columns=["note", "no_f"])


def _join_notes(notes: Sequence[tuple[Array, str | list[str]]]) -> list[str]:
    """Join the notes that apply to each row. Each is a mask of rows, with one text or a text for each row."""
    columns = (np.where(rows, text, "").tolist() for rows, text in notes)
    return ["; ".join(filter(None, texts)) for texts in zip(*columns, strict=True)]
