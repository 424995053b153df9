"""The precision and power of a planned study, and the fish needed for a target."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from tagglm.core.data.display import prints_whole
from tagglm.core.data.errors import DataError, require_choice, warn
from tagglm.inference.resampling.parallel import replicate
from tagglm.planning import analysis
from tagglm.planning.analysis import DOUBLES, REWARD, SEEDING
from tagglm.planning.plan import KINDS, Plan
from tagglm.planning.returns import expected_returns, simulated_returns

_ORDER = ["initial", "rate", "reporting", "fishing", "natural"]
_MOST_FISH = 10**7
_SURER_THAN_REPORTING, _RESTS_ON_NATURAL = 0.8, "rests on M being exact"
_ROUGH_CV = 0.3


class UnreachableCVError(DataError):
    """No number of fish of one kind gives a target CV. The `reason` is kept apart from the message, for a table."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, kw_only=True)
class StudyDesign(Plan):
    """A release plan and assumed rates, from which to work out what the study would learn.

    Fish are released at the start of a year. Shedding is estimated from the double tags by `BayliffMobrandModel`,
    reporting by `SeedingModel` or from the high rewards, and one F for all years by `HoenigModel`. Without double
    tags shedding is taken as known.

    Parameters
    ----------
    double, single, high : int
        The fish released in each year with two tags, with one, and with one high-reward tag that is always reported.
    seeded : int
        The double-tagged fish planted in all. They may lose tags at tagging, but shed none after that.
    years, release_years : int
        How long returns are collected, and for how many of those years fish are released.
    initial, rate : float
        The share of tags that are not lost at tagging, and their rate of shedding per year after that. An `initial`
        of 1 is not estimated.
    reporting, fishing, natural : float
        λ for the low-reward tags, and F and M per year.
    estimate_natural : bool
        Whether M is estimated too, or known.
    per_cage, cage_correlation
        The fish seeded together, and the correlation between their reporting.
    poor_share, poor_ratio : float
        The share of the fish that a poor tagger tags, and how many times as fast those tags are lost as the others.
    change_at, change_ratio : float
        The change of hazard to detect comes after this many years, and multiplies the rate by this.
    alpha : float
        The level of those two tests.

    Examples
    --------
    >>> import tagglm as tg
    >>> seeding = tg.StudyDesign(seeded=100, initial=1, reporting=0.5)
    >>> seeding.precision()[["parameter", "cv"]].round(3)
       parameter   cv
    0  reporting  0.1
    >>> seeding.fish_needed(0.045, of="reporting", vary="seeded")
    494
    """

    @prints_whole
    def precision(self) -> pd.DataFrame:
        """Predict each estimate's standard error, from the expected information.

        Returns
        -------
        DataFrame
            `parameter`; its `source`, which for F is that of the reporting rate; the assumed `value`; `se` and `cv`;
            and a `note` where those are not to be trusted.
        """
        estimates = analysis.estimates(self, expected_returns(self))
        keys = sorted(estimates, key=lambda key: _ORDER.index(key[0]))
        rows = [(name, source, getattr(self, name), estimates[name, source].se) for name, source in keys]
        table = pd.DataFrame(rows, columns=["parameter", "source", "value", "se"])
        cv, is_share = table["se"] / table["value"], table["parameter"].isin(["initial", "reporting"])
        # An F that is much surer than its reporting rate comes from the decline of the returns, less the assumed M.
        by_reward = table["source"] == REWARD
        reporting_cv = cv[by_reward & (table["parameter"] == "reporting")].max()
        rests_on_natural = by_reward & (table["parameter"] == "fishing") & (cv < _SURER_THAN_REPORTING * reporting_cv)
        notes = {
            "cannot be estimated, or is at a boundary": cv.isna(),
            "rough: too few returns": cv > _ROUGH_CV,
            _RESTS_ON_NATURAL: rests_on_natural & (not self.estimate_natural),
            "rough: near 1": is_share & (table["value"] + 2 * table["se"] > 1),
        }
        return table.assign(cv=cv, note=np.select(list(notes.values()), list(notes), ""))

    @prints_whole
    def power(self) -> pd.DataFrame:
        """Predict the chance of detecting a poor tagger, and a change of hazard at a time known beforehand.

        Returns
        -------
        DataFrame
            Each `test`, its `df`, and its `power` by the noncentral chi-square. It is empty without double tags.
        """
        rows = []
        for name, departure in analysis.departures(self).items():
            df = 2 if departure.share and self.initial < 1 else 1
            noncentrality = analysis.statistic(self, departure, expected_returns(self, departure))
            rows.append((name, df, stats.ncx2.sf(stats.chi2.isf(self.alpha, df), df, noncentrality + 1e-12)))
        return pd.DataFrame(rows, columns=["test", "df", "power"])

    def with_changes(self, **changes: Any) -> StudyDesign:
        """Return a copy of the design with other values of some arguments."""
        return replace(self, **changes)

    def fish_needed(self, cv: float, of: str = "fishing", vary: str = "double") -> int:
        """Find the fewest fish of one kind that give an estimate a target CV, with the other kinds as planned.

        Parameters
        ----------
        cv : float
            The target, as a share: 0.1 is 10%.
        of : {"fishing", "reporting", "rate", "initial", "natural"}
        vary : {"double", "high", "seeded", "single"}
            For "high" or "seeded", the estimate is the one from that source. Otherwise it is the most precise.

        Raises
        ------
        DataError
            If no number is enough, because another part of the plan limits the precision.

        Warns
        -----
        TagglmWarning
            If so few high-reward tags are enough for F only because M is taken as exact.
        """
        fish = self._fewest_fish(cv, of, vary)
        if cv >= 1:
            warn(f"A CV of {cv:g} is {cv:.0%}, which hardly estimates anything. For {cv:g}%, give {cv / 100:g}.")
        if of == "fishing" and vary != "seeded":
            notes = self.with_changes(**{vary: fish}).precision()["note"]
            if (notes == _RESTS_ON_NATURAL).any():
                warn(
                    f'With {fish:,} "{vary}" fish, F is precise only because M is taken as exactly {self.natural:g}. '
                    "F then comes from the decline of the returns, and the rewards add little. Unless M is well known, "
                    'ask again with estimate_natural=True, or set a target for of="reporting".'
                )
        return fish

    def _fewest_fish(self, cv: float, of: str, vary: str) -> int:
        require_choice(of, _ORDER, "parameter")
        require_choice(vary, [*KINDS, "seeded"], "kind of fish")
        if not 0 < cv < np.inf:
            raise DataError(f"cv must be a positive share, such as 0.1, not {cv!r}.")
        source = {"high": REWARD, "seeded": SEEDING}.get(vary)

        @cache
        def cv_with(fish: int) -> float:
            table = self.with_changes(**{vary: fish}).precision()
            rows = table[(table["parameter"] == of) & (table["source"].eq(source) if source else True)]
            return float(np.nan_to_num(rows["cv"].min(), nan=1e6))

        if (best := cv_with(_MOST_FISH)) > cv:
            why = f"its CV stays at {best:.3g}" if best < 1e6 else "they do not estimate it"
            message = f'No number of "{vary}" fish gives {of} a CV of {cv:g}: {why}. '
            message += "Add fish of another kind, such as ordinary tags, or collect the returns for more years."
            raise UnreachableCVError(message, why)
        if cv_with(1) <= cv:
            return 1
        # A variance is nearly a straight line in one over the fish.
        share = optimize.brentq(lambda x: cv_with(round(1 / x)) ** 2 - cv**2, 1 / _MOST_FISH, 1, xtol=1e-14, rtol=1e-4)
        fish = round(1 / share)
        while cv_with(fish) > cv:
            fish += 1 + fish // 10_000
        while 1 < fish < 10_000 and cv_with(fish - 1) <= cv:
            fish -= 1
        return fish

    def _simulate_study(self, rng: np.random.Generator) -> dict[Hashable, float]:
        estimates = analysis.estimates(self, simulated_returns(self, rng))
        results: dict[Hashable, float] = {key: estimate.value for key, estimate in estimates.items()}
        for name, departure in analysis.departures(self).items():
            results[name] = analysis.statistic(self, departure, simulated_returns(self, rng, departure))
        return results

    @prints_whole
    def simulate(self, n: int = 500, seed: Any = None, n_jobs: int = 1) -> pd.DataFrame:
        """Confirm `precision` and `power`, by simulating n studies fish by fish and fitting each.

        Returns
        -------
        DataFrame
            For each `quantity` and `source`: the `measure`, "cv" or "power"; its `predicted` and `simulated` values,
            with the latter's `simulated_se`; an estimate's relative `bias`; and the studies that `failed` to give one.
            A failed test counts as detecting nothing.
        """
        studies, rows = replicate(self._simulate_study, n, seed, n_jobs, "studies"), []
        for row in self.precision().itertuples():
            estimates = pd.Series([study[row.parameter, row.source] for study in studies])
            errors = estimates.replace(np.inf, np.nan) / (row.value or np.nan) - 1
            cv = errors.std()
            se = ((errors - errors.mean()) ** 2).sem() / (2 * cv) if cv > 0 else np.nan
            rows.append((row.parameter, row.source, "cv", row.cv, cv, se, errors.mean(), errors.isna().sum()))
        for row in self.power().itertuples():
            statistics = pd.Series([study[row.test] for study in studies])
            detected, failed = statistics > stats.chi2.isf(self.alpha, row.df), statistics.isna().sum()
            rows.append((row.test, DOUBLES, "power", row.power, detected.mean(), detected.sem(), np.nan, failed))
        columns = ["quantity", "source", "measure", "predicted", "simulated", "simulated_se", "bias", "failed"]
        table = pd.DataFrame(rows, columns=columns)
        if failed := table["failed"].max():
            warn(f"Up to {failed} of {n} simulated studies gave no estimate, and the CVs leave them out.")
        return table
