"""The values that fishing mortality rests on, from options, tagglm.toml and the rest of a report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from tagglm.core.data.errors import DataError, require_choice
from tagglm.corrections.published import Retention
from tagglm.estimators.mean_reporting import mean_reporting
from tagglm.linking.settings import OPTIONS, flag
from tagglm.linking.sources import Source, call
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.prepared_table import named_pairs
from tagglm.tables.columns.cohorts import standard_names

_ESTIMATED = {"cages": "--cages", "rewards": "a study of high-reward tags"}


class ModelArgument(NamedTuple):
    """One argument of an estimator: its value, the Python that gives it, and where it came from."""

    value: Any
    code: str
    origin: str = "given"


def literal(value: object, origin: str = "given") -> ModelArgument:
    return ModelArgument(value, repr(value), origin)


def renaming(code: str, columns: Mapping[str, str]) -> str:
    """Extend the Python for a table so that it renames some columns, if there are any."""
    return f"{code}.rename(columns={columns!r})" if columns else code


def _renamed(frame: pd.DataFrame, code: str, origin: str, columns: dict[str, str]) -> ModelArgument:
    return ModelArgument(frame.rename(columns=columns), renaming(code, columns), origin)


def table_argument(source: Source, columns: Sequence[str] = ()) -> ModelArgument:
    """Make an argument of a table, renaming its columns as `attrition` reads them or as `columns` spells them."""
    return _renamed(source.frame, source.code, source.name, standard_names(source.frame, list(columns)))


def _number(text: Any, name: str) -> float:
    try:
        return float(text)
    except (TypeError, ValueError):
        raise DataError(f'{flag(name)} takes numbers, not "{text}".') from None


class AssumptionReader:
    """Turns options and settings into the arguments of an estimator of mortality.

    `find` gives a table by its name. `estimated` has the analysis behind each of the report's reporting rates.
    """

    def __init__(self, analyses: Sequence[ModelAnalysis], find: Callable[[str], Source]) -> None:
        self._find = find
        self.estimated: dict[str, ModelAnalysis] = {}
        for analysis in analyses:
            if analysis.seeding is not None:
                self.estimated["cages"] = analysis
            if analysis.data.layout.is_of_reporting:
                self.estimated["rewards"] = analysis
        #: The reward of the fish that are followed, if it is known.
        self.reward: float | None = None
        #: The column of species, if each is followed apart.
        self.species: str | None = None

    def read(self, name: str, value: Any) -> ModelArgument:
        """Make the named argument from an option's text or a value of tagglm.toml."""
        takes_pairs = name in OPTIONS and OPTIONS[name].pairs
        if takes_pairs and isinstance(value, str) and "=" in value:
            value = named_pairs(value, name)
        if name == "shedding":
            return _published(value)
        if name == "reporting":
            return self._reporting(value)
        if not takes_pairs:
            return literal(value)
        is_table = isinstance(value, Mapping)
        return literal({key: _number(x, name) for key, x in value.items()} if is_table else _number(value, name))

    def _reporting(self, value: object) -> ModelArgument:
        """Read a number, a table or one of the report's estimates; or one of those per fishery or year."""
        if isinstance(value, Mapping) and "estimate" in value:
            return literal({key: [x] for key, x in value.items()})
        if isinstance(value, Mapping):
            each = {name: self._reporting(rate) for name, rate in value.items()}
            code = ", ".join(f"{name!r}: {rate.code}" for name, rate in each.items())
            origin = "; ".join(f"{name}: {rate.origin}" for name, rate in each.items())
            return ModelArgument({name: rate.value for name, rate in each.items()}, f"{{{code}}}", origin)
        if not isinstance(value, str) or value.replace(".", "", 1).isdigit():
            return literal(_number(value, "reporting"))
        if value not in _ESTIMATED:
            return table_argument(self._find(value))
        if value not in self.estimated:
            raise DataError(f'--reporting can be "{value}" only with {_ESTIMATED[value]}.')
        return (_of_cages if value == "cages" else self._of_rewards)(self.estimated[value])

    def _of_rewards(self, analysis: ModelAnalysis) -> ModelArgument:
        fit, column = analysis.fit, analysis.data.layout.reward
        by = [name for name in fit.model.covariates if name.lower().removeprefix("recapture_") in ("fishery", "fleet")]
        by = by[:1] + ([] if column is None else [column]) + [x for x in fit.model.covariates if x == self.species]
        rates, code = mean_reporting(fit, by), call("tg.mean_reporting", analysis.fit_name, by=by)
        if column is not None:
            rewards = rates[column].tolist()
            reward = min(rewards) if self.reward is None else self.reward
            require_choice(reward, rewards, "reward with a reporting rate:")
            rates, code = rates[rates[column] == reward], f"{code}.loc[lambda rates: rates[{column!r}] == {reward!r}]"
        renamed = {name: "fishery" for name in by if name not in (column, "fishery", self.species)}
        return _renamed(rates, code, "the model of reporting: one mean for all years and tags", renamed)


def _of_cages(analysis: ModelAnalysis) -> ModelArgument:
    assert analysis.seeding is not None
    renamed = {} if analysis.seeding.by is None else {analysis.seeding.by: "year"}
    return _renamed(analysis.seeding.rates, "rates", "the seeded cages", renamed)


def _published(value: str | Mapping[str, object]) -> ModelArgument:
    if isinstance(value, str):
        require_choice(value, ["none"], "shedding, which is either { initial = 0.95, rate = 0.1 } or")
        return literal(None, "none is assumed")
    for key in value:
        require_choice(key, ["initial", "rate"], "value of shedding:")
    numbers = {key: _number(x, "shedding") for key, x in value.items()}
    return ModelArgument(Retention(**numbers), call("tg.Retention", **numbers))  # type: ignore[arg-type]
