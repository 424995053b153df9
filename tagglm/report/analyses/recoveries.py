"""The part of a report that comes from a table of yearly recoveries: Brownie's model, or Hoenig's."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from tagglm.core.data.errors import DataError, quoted, warn
from tagglm.core.formulas import parsing
from tagglm.core.formulas.expressions import FromFile, expressions_of, reference, require_safe
from tagglm.inference.comparison.compare import compare
from tagglm.inference.comparison.likelihood_ratio import TestResult
from tagglm.inference.comparison.terms import fit_quietly
from tagglm.linking.settings import Request
from tagglm.linking.sources import Source, call
from tagglm.models.mortality.brownie import BrownieModel
from tagglm.models.mortality.hoenig import HoenigModel
from tagglm.report.analyses.assumptions import AssumptionReader, ModelArgument, renaming
from tagglm.report.analyses.selection import simplest_good
from tagglm.results.fit import TagResults
from tagglm.tables.columns.kinds import ready_kind
from tagglm.tables.columns.recoveries import recovery_columns
from tagglm.tables.triangle import recovery_table

_MEANINGS = {"release": "the year of release", "year": "the year of return"}
_MEANINGS |= {"released": "the fish released", "returned": "the fish returned"}
_MOST_PROFILED = 20


def is_of_recoveries(source: Source, request: Request) -> bool:
    """Tell whether a table has yearly recoveries, and no option names its columns as those of another study."""
    named = request.given(["tags", "counts", "present", "lost", "kind", "reward"])
    return not named and ready_kind(source.name, source.frame) == "recoveries"


class RecoveryTable:
    """A table of yearly recoveries in its long form, with the model that the `options` of [mortality] allow."""

    def __init__(self, source: Source, options: Mapping[str, Any], reader: AssumptionReader) -> None:
        if (columns := recovery_columns(source.frame)) is None:
            raise DataError(f"{source.name} needs the columns {quoted(_MEANINGS)}, or a column for each year.")
        self.source, renamed = source, {old: new for old, new in columns.renamed.items() if old != new}
        frame, self.code = source.frame.rename(columns=renamed), renaming(source.code, renamed)
        #: The columns that tell one year's releases apart.
        self.by = _telling_apart(frame, columns.others, ["release"] if columns.is_triangle else ["release", "year"])
        if columns.is_triangle:
            frame = self._lengthened(frame, list(columns.renamed.values()))
        self.frame = frame
        self.roles = {old: _MEANINGS.get(new, "the returns of that year") for old, new in columns.renamed.items()}
        self.roles |= {name: "a group of releases" if name in self.by else "not used" for name in columns.others}
        self.given: dict[str, ModelArgument] = {}
        if "reporting" in options:
            self.given = {x: reader.read(x, options[x]) for x in ("reporting", "shedding") if x in options}
        self.model = HoenigModel if self.given else BrownieModel
        self.natural = (
            reader.read("natural_mortality", options["natural_mortality"]).value
            if "natural_mortality" in options
            else None
        )
        #: The options that the model reads. Without a reporting rate it reads none.
        self.used = {*self.given, "natural_mortality", "natural_mortality_cv"} if self.given else set()
        self._cv = options.get("natural_mortality_cv", 0.0)

    def _lengthened(self, frame: pd.DataFrame, kept: list[str]) -> pd.DataFrame:
        if not self.by:
            self.code = f"tg.recovery_table({self.code}[{kept!r}])"
            return recovery_table(frame[kept])
        groups = f"{self.code}.groupby({self.by!r})"
        each = f"tg.recovery_table(rows[{kept!r}]).assign(**dict(zip({self.by!r}, key)))"
        self.code = f"pd.concat([{each} for key, rows in {groups}], ignore_index=True)"
        parts = [
            recovery_table(x[kept]).assign(**dict(zip(self.by, key, strict=True)))
            for key, x in frame.groupby(self.by, dropna=False)
        ]
        return pd.concat(parts, ignore_index=True)

    def arguments(self, formula: parsing.Formulas) -> dict[str, ModelArgument]:
        """Give the model's arguments, other than the formula and the table."""
        plain: dict[str, Any] = {"by": self.by} if self.by else {}
        if self.model is HoenigModel and self.natural is not None and "natural" not in formula:
            by_age = isinstance(self.natural, Mapping)
            values = [*self.natural.values()] if by_age else [self.natural]
            ages = {"age": [*map(int, self.natural)]} if by_age else {}
            plain["known"] = {"natural": ages | {"estimate": values, "se": [self._cv * x for x in values]}}
        if "shedding" in self.given and self.given["shedding"].value is not None:
            plain["tags_per_fish"] = "tags_per_fish" if "tags_per_fish" in self.frame else 1
        return {name: ModelArgument(x, repr(x)) for name, x in plain.items()} | self.given

    def build(self, formula: Any) -> Any:
        formulas = parsing.parse(formula)
        if isinstance(formula, FromFile):
            require_safe(list(expressions_of(formulas)), self.frame.assign(years_out=0, age=0), {})
        if self.model is BrownieModel and formulas.keys() & {"fishing", "natural"}:
            raise DataError("To tell fishing from natural mortality, give the reporting rate, as in --reporting 0.5.")
        named = {name for term in expressions_of(formulas) for name in term.operands}
        if shared := [name for name in self.by if name not in named]:
            warn(f"The groups of {quoted(shared)} share every rate. To let them differ, put that in the formula.")
        return self.model(formulas, self.frame, **{name: x.value for name, x in self.arguments(formulas).items()})


def _telling_apart(frame: pd.DataFrame, others: list[Any], keys: list[str]) -> list[Any]:
    """Find the fewest further columns that give each release's row, or each of its years, a name of its own."""
    keys, by = [key for key in keys if key in frame], list(others)
    for name in sorted(others, key=lambda name: -frame[name].nunique()):
        fewer = [other for other in by if other != name]
        by = fewer if not keys or not frame.duplicated([*keys, *fewer]).any() else by
    return by


class RecoveryAnalysis:
    """The chosen model of a table of recoveries. The AIC decides whether each rate differs by year."""

    def __init__(self, table: RecoveryTable, formula: Any) -> None:
        self.table, self.is_chosen = table, formula is None
        models = {"as given": table.build(formula)} if formula is not None else self._candidates()
        fits = {name: fit for name, model in models.items() if (fit := fit_quietly(model)).converged}
        if not fits:
            raise DataError("The model of the recoveries did not converge. Try a simpler formula.")
        self.fit: TagResults = simplest_good(list(fits.values()))
        self.name = next(name for name, fit in fits.items() if fit is self.fit)
        self.comparison = compare(fits)
        self.method = "profile" if self.fit.df_model <= _MOST_PROFILED else "wald"
        self.estimates = self.fit.estimates(method=self.method)
        self.mortality = self.fit.mortality(["year", *table.by]) if table.model is HoenigModel else None
        try:
            self.check: TestResult | None = self.fit.lack_of_fit(n=199)
        except ValueError:  # The model has a rate for every cell.
            self.check = None

    def _candidates(self) -> dict[str, Any]:
        names = ["fishing"] if self.table.model is HoenigModel else ["survival", "recovery"]
        groups = [f"C({reference(name)})" for name in self.table.by]
        ways = {"constant": " + ".join(groups) or "1", "by year": " + ".join(["C(year)", *groups])}
        is_estimated = self.table.model is HoenigModel and self.table.natural is None
        natural = {"natural": ways["constant"]} if is_estimated else {}
        return {
            ", ".join(f"{name} {way}" for name, way in zip(names, each, strict=True)): self.table.build(
                {name: ways[way] for name, way in zip(names, each, strict=True)} | natural
            )
            for each in product(ways, repeat=len(names))
        }

    def code(self) -> str:
        """Write the Python that repeats the fit."""
        model = self.fit.model
        formula = {
            k: x
            for k, x in model.written().items()
            if k != "natural" or self.table.natural is None or not self.is_chosen
        }
        arguments = [f"{name}={x.code}" for name, x in self.table.arguments(formula).items()]
        function = f"tg.{type(model).__name__}.from_formula"
        return call(function, repr(parsing.describe(formula)), "recoveries", *arguments) + ".fit()"
