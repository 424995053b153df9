"""The part of a report that comes from a table of yearly recoveries: Brownie's model, or Hoenig's."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.cells import is_within
from tagglm.core.data.errors import DataError, quoted, warn
from tagglm.core.data.table import Table, column_list
from tagglm.core.formulas import parsing
from tagglm.core.formulas.expressions import FromFile, expressions_of, reference, require_safe
from tagglm.corrections.known_rates import read_rates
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
from tagglm.tables import names
from tagglm.tables.columns.kinds import ready_kind
from tagglm.tables.columns.recoveries import recovery_columns
from tagglm.tables.triangle import recovery_table

_MEANINGS = {"release": "the year of release", "year": "the year of return"}
_MEANINGS |= {"released": "the fish released", "returned": "the fish returned"}
_MOST_PROFILED = 20
# Rows times coefficients, above which the test of fit simulates fewer tables.
_LARGE = 20_000
_MOST_ROWS = 3000
_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}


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
        fishery = None if columns.is_triangle else _competing(frame, columns.others)
        keys = ["release"] if columns.is_triangle else ["release", "year", *column_list(fishery)]
        #: The columns that tell one year's releases apart.
        self.by = _telling_apart(frame, [name for name in columns.others if name != fishery], keys)
        #: Those of them that may have rates of their own, since they do not just number the releases.
        self.kinds = [x for x in self.by if columns.is_triangle or not _numbers_releases(frame, x)]
        if columns.is_triangle:
            frame = self._lengthened(frame, list(columns.renamed.values()))
        self.periods_per_year = _periods_per_year(frame)
        self.period = _PERIODS.get(self.periods_per_year, "season")
        self.roles = {old: _MEANINGS.get(new, "the returns of that year") for old, new in columns.renamed.items()}
        self.roles |= {name: "a group of releases" if name in self.by else "not used" for name in columns.others}
        self.given: dict[str, ModelArgument] = {}
        if "reporting" in options:
            self.given = {x: reader.read(x, options[x]) for x in ("reporting", "shedding") if x in options}
        self.model = HoenigModel if self.given else BrownieModel
        #: The column of fisheries, if each has its own reporting rate. Otherwise their returns are added together.
        self.fishery = fishery if self.given and _is_by_fishery(self.given["reporting"].value, frame, fishery) else None
        self.frame = frame if fishery is None or self.fishery else self._added(frame, fishery)
        if fishery is not None:
            self.roles[fishery] = "the fishery" if self.fishery else "fisheries, whose returns are added together"
        self.natural = (
            reader.read("natural_mortality", options["natural_mortality"]).value
            if "natural_mortality" in options
            else None
        )
        #: The options that the model reads. Without a reporting rate it reads none.
        self.used = {*self.given, "natural_mortality", "natural_mortality_cv"} if self.given else set()
        self._cv = options.get("natural_mortality_cv", 0.0)

    def _added(self, frame: pd.DataFrame, fishery: Any) -> pd.DataFrame:
        keys = [*self.by, "release", "year"]
        Table(frame).counts("returned")
        shared = [x for x in frame if x not in (*keys, "returned", fishery) and _is_within(frame, x, keys)]
        keys = list(dict.fromkeys([*keys, *shared, "released"]))
        self.code += f".groupby({keys!r}, as_index=False, dropna=False)['returned'].sum()"
        return frame.groupby(keys, as_index=False, dropna=False)["returned"].sum()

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
        plain |= {"fishery": self.fishery} if self.fishery else {}
        plain |= {"periods_per_year": self.periods_per_year} if self.periods_per_year > 1 else {}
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
        if shared := [name for name in self.kinds if name not in named]:
            warn(f"The groups of {quoted(shared)} share every rate. To let them differ, put that in the formula.")
        return self.model(formulas, self.frame, **{name: x.value for name, x in self.arguments(formulas).items()})


def _is_within(frame: pd.DataFrame, name: Any, keys: list[Any]) -> bool:
    """Tell whether a column has one value for each combination of some others."""
    return is_within(frame.groupby(keys, dropna=False).ngroup().to_numpy(), pd.factorize(frame[name])[0] + 1)


def _competing(frame: pd.DataFrame, others: list[Any]) -> Any:
    """Find the column of fisheries that catch the same releases, if there is one."""
    for name in names.find_bare(frame[others], "fishery fleet"):
        if _is_within(frame, "released", ["release", *_telling_apart(frame, others, ["release", "year", name], name)]):
            return name
    return None


def _numbers_releases(frame: pd.DataFrame, name: Any) -> bool:
    return frame["release"].nunique() > 1 and _is_within(frame, "release", [name])


def _is_by_fishery(reporting: Any, frame: pd.DataFrame, fishery: Any) -> bool:
    if fishery is None:
        return False
    return "fishery" in read_rates(reporting, ["fishery", "year"], fisheries=[*map(str, frame[fishery].unique())]).keys


def _periods_per_year(frame: pd.DataFrame) -> int:
    """Find the fewest periods in a year at whose starts all the times fall, such as 4 for 2001.25."""
    times = np.nan_to_num(np.unique([Table(frame).parsed(name) for name in ("release", "year")]))
    return next((n for n in range(1, 53) if np.abs(times * n - (times * n).round()).max() < 0.005 * n), 1)


def _telling_apart(frame: pd.DataFrame, others: list[Any], keys: list[str], but: Any = None) -> list[Any]:
    """Find the fewest further columns that give each release's row, or each of its years, a name of its own."""
    keys, by = [key for key in keys if key in frame], [name for name in others if name != but]
    for name in sorted(by, key=lambda name: -frame[name].nunique()):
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
        self.mortality = self.fit.mortality(["year", *table.kinds]) if table.model is HoenigModel else None
        try:
            self.check: TestResult | None = self.fit.lack_of_fit(
                n=199 if len(self.fit.model.frame) * self.fit.df_model < _LARGE else 39
            )
        except ValueError:  # The model has a rate for every cell.
            self.check = None

    def _candidates(self) -> dict[str, Any]:
        table = self.table
        rates = ["fishing"] if table.model is HoenigModel else ["survival", "recovery"]
        groups = [f"C({reference(name)})" for name in table.kinds]
        of_capture = [*groups, *(f"C({reference(name)})" for name in column_list(table.fishery))]
        year = "C(year)" if table.periods_per_year == 1 else "C(year // 1)"
        ways = {"constant": " + ".join(of_capture) or "1", "by year": " + ".join([year, *of_capture])}
        is_estimated = table.model is HoenigModel and table.natural is None
        natural = {"natural": " + ".join(groups) or "1"} if is_estimated else {}
        # A year's survival shows only if the next year has a release, and in a long table its limits take minutes.
        released = np.unique(np.nan_to_num(Table(table.frame).parsed("release")) // 1)
        is_regular = table.model is HoenigModel or (
            len(released) > 0.8 * np.ptp(released) and len(table.frame) < _MOST_ROWS
        )
        return {
            ", ".join(f"{name} {way}" for name, way in zip(rates, each, strict=True)): table.build(
                {name: ways[way] for name, way in zip(rates, each, strict=True)} | natural
            )
            for each in product(ways, repeat=len(rates))
            if is_regular or each[0] == "constant"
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
