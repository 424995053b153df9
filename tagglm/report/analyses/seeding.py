"""The part of a report that comes from a table of seeded cages."""

import warnings
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from tagglm.core.data.errors import DataError, TagglmWarning, quoted
from tagglm.core.data.table import Table
from tagglm.core.formulas.expressions import reference
from tagglm.core.formulas.parsing import Formulas
from tagglm.corrections.lookup import CorrectionRows
from tagglm.estimators.seeding.rates import cage_rates, reporting_rates
from tagglm.inference.comparison.likelihood_ratio import TestResult, lr_test
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.inference.estimation.estimates import beside, reference_grid
from tagglm.linking.sources import Source
from tagglm.models.reporting.seeding import SeedingModel
from tagglm.results.fit import TagResults
from tagglm.tables import names
from tagglm.tables.columns.cages import ROLES, recognise_cages

# The arguments of `reporting_rates` that say how the cages were sampled.
_SAMPLING = ("total_cages", "fish", "total_fish")


class TaggerInfluence(NamedTuple):
    """A season's reporting rate without one tagger's cages. `season` is a row of the table of rates."""

    tagger: Hashable
    season: int
    estimate: float


class SeedingAnalysis:
    """The reporting rate of seeded tags in each season, corrected for shedding.

    `arguments` are those of `reporting_rates`. `shedding` is the report's fit, unless the cages name groups.
    """

    def __init__(self, cages: Source, fit: TagResults, factors: list[str]) -> None:
        self.source, self.code, frame = cages.name, cages.code, cages.frame
        of_returns = [*factors, *fit.model.covariates, *fit.model.clocks.values()]
        spellings = {names.key_of(name): name for name in of_returns}
        self.renamed = {name: new for name in frame if (new := spellings.get(names.key_of(name), name)) != name}
        self.frame = frame = frame.rename(columns=self.renamed)
        columns = recognise_cages(frame)
        self.roles = {name: ROLES[role][1] for role, name in columns.items()}
        self.group, self.by = columns.pop("group", None), columns.get("by")
        self.keys = [name for name in factors if name in frame and name != self.group]
        for name in (name for name in self.keys if Table(fit.model.frame).is_numeric(name)):
            Table(frame).numbers(name, "The table of returns has numbers there. Write the two alike.")
        self.shedding = fit if self.group is None else self._by_group(fit)
        self.arguments: dict[str, Any] = dict(columns)
        if list(fit.model.clocks) == ["time"] and (times := names.time_columns(frame)):
            self.arguments["time"] = times[0]
        used = [*self.shedding.model.covariates, *([] if self.group is None else self.keys), self.arguments.get("time")]
        self.roles |= {str(name): "decides W" for name in used if name in frame and name not in self.roles}
        self.roles |= {name: "not used" for name in frame if name not in self.roles}

        arguments = self.arguments | {"shedding": self.shedding}
        self.cages = cage_rates(frame, **_without(arguments, *_SAMPLING))
        self.rates = reporting_rates(frame, **arguments, method="bootstrap")
        self.rates["formula_se"] = reporting_rates(frame, **arguments)["se"]
        # These repeat the warnings above, or need no variance.
        with warnings.catch_warnings(action="ignore", category=TagglmWarning):
            self.rates["uncorrected"] = reporting_rates(frame, **self.arguments)["estimate"]
            self.seasons_differ = self._test_seasons(arguments)
            self.influence = self._influence(arguments)

    def _by_group(self, fit: TagResults) -> TagResults:
        """Fit the report's curve again, with the shedding group as its only covariate."""
        model, table = fit.model, Table(self.frame)
        if not self.keys:
            raise DataError(f'"{self.group}" needs the columns that it groups, such as tagger, in both tables.')
        table.groups([*self.keys, self.group])
        pairs = self.frame[[*self.keys, self.group]]
        agreed = pairs.groupby(self.keys)[self.group].transform("nunique").to_numpy() == 1
        table.require(self.group, agreed, f"one group for each {quoted(self.keys)}", "Correct those rows.")
        as_objects = dict.fromkeys(self.keys, object)
        returns, known = model.frame[self.keys].astype(as_objects), pairs.drop_duplicates().astype(as_objects)
        group = returns.merge(known, how="left")[self.group]
        if group.isna().any():
            raise DataError(
                f"No cage has the {quoted(self.keys)} of {Table(model.frame).rows(group.isna().to_numpy())} of the "
                f'returns, which therefore have no "{self.group}".\nAdd those cages, or remove those returns.'
            )
        of_curve = [name for name in model.designs if name in ("initial", "rate", *model.shedding.rates)]
        differing = [name for name in of_curve if set(model.designs[name].columns) & set(self.keys)]
        changes: Formulas = dict.fromkeys(model.designs.random.sd_names.values(), 0.0)
        changes |= {name: "1" for name in model.designs if model.designs[name].columns}
        changes |= dict.fromkeys(differing or [model.binned_parameter()], f"C({reference(str(self.group))})")
        return model.with_formulas(changes, **{str(self.group): group.to_numpy()}).fit()

    def groups(self) -> pd.DataFrame | None:
        """Return the shedding correction W of each group's double-tagged fish, at the mean time of the cages."""
        if self.group is None:
            return None
        model = self.shedding.model
        grid = reference_grid(model, [], self.group)
        clocks = model.clocks if model.shedding.parameters else {}
        cages = CorrectionRows(Table(self.frame), 2, self.arguments.get("time"), None, None)
        times = cages.with_clocks(clocks, model.time_unit)
        rows = grid.rows.assign(**{name: times[name].mean() for name in clocks.values()})
        shed = 1 - self.shedding.predict(rows, model.retention_quantity)
        weight = self.shedding.get_prediction(rows, "weight").summary_frame()[["estimate", "lower", "upper"]]
        return beside(grid.rows, pd.DataFrame({"fish": grid.fish, "shed": shed}).join(weight))

    def _test_seasons(self, arguments: dict[str, Any]) -> TestResult | None:
        if len(self.rates) < 2 or len(self.cages) <= len(self.rates):
            return None
        columns = _without(arguments, *_SAMPLING, "by", "cage")
        rows = self.frame[Table(self.frame).counts(arguments["seeded"]) > 0]
        formulas = ("reporting ~ 1", f"reporting ~ C({reference(str(self.by))})")
        fits = [fit_quietly(SeedingModel(formula, rows, overdispersed=True, **columns)) for formula in formulas]
        return lr_test(*fits) if all(fit.converged for fit in fits) else None

    def _influence(self, arguments: dict[str, Any]) -> TaggerInfluence | None:
        """Find the tagger and season for which leaving out the tagger's cages raises the rate most."""
        column, influences = names.tagger_column(self.frame), list[TaggerInfluence]()
        taggers = [] if column is None else self.frame[column].dropna().unique()
        for tagger in taggers if len(taggers) > 1 else []:
            rest = reporting_rates(self.frame[self.frame[column] != tagger], **arguments)
            places = [0] if self.by is None else pd.Index(self.rates[self.by]).get_indexer(rest[self.by])
            influences += map(partial(TaggerInfluence, tagger), places, rest["estimate"])
        with_all = self.rates["estimate"]
        comparable = (item for item in influences if with_all[item.season] > 0)
        return max(comparable, key=lambda item: item.estimate / with_all[item.season], default=None)


def _without(arguments: dict[str, Any], *unwanted: str) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in unwanted}
