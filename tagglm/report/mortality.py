"""The part of a report that comes from the releases and returns of cohorts."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

from tagglm import simulators
from tagglm.core.errors import DataError, TagglmWarning, quoted
from tagglm.estimators.attrition import attrition
from tagglm.estimators.hand_over import HandOver, hand_over
from tagglm.models.shedding_model import SheddingModel
from tagglm.report.request import PROGRAMME_SEED, Request, named_pairs
from tagglm.report.seeding import Seeding
from tagglm.results import TagResults
from tagglm.tables.cohorts import standard_names
from tagglm.tables.read import read_table

_OPTIONS = ("releases", "returns", "reporting", "natural_mortality", "natural_mortality_cv", "fisheries", "cluster")
_CAGES = "cages"
SEED = 1


def has_cohorts(request: Request) -> bool:
    return request.example == "mortality" or any(getattr(request, name) is not None for name in _OPTIONS)


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f'{option} takes numbers, not "{text}".') from None


def _numbers(text: str, option: str, example: str) -> Any:
    """One number, or a dict of them by name."""
    if "=" not in text:
        return _number(text, option)
    return {name: _number(value, option) for name, value in named_pairs(text, option, example).items()}


class Mortality:
    """`code` has the Python for each argument of `attrition`, and `sources` says where the tables came from."""

    def __init__(self, request: Request, fit: TagResults, seeding: Seeding | None) -> None:
        if not isinstance(fit.model, SheddingModel):
            raise DataError("--releases needs a table of double-tagged returns beside it, from which to get shedding.")
        self._seeding, self._columns = seeding, [*fit.model.covariates, *filter(None, [request.cluster])]
        self.arguments: dict[str, Any] = {}
        self.code: dict[str, str] = {}
        self.sources = "" if request.releases is None else f"{request.releases} and {request.returns}"
        self._read(request)
        self.result = attrition(**self.arguments, shedding=fit, seed=SEED)
        self.estimates, shares = self.result.estimates(), self.result.variance_shares()
        paper = self.result.estimates(method="paper")
        self.table = self.estimates.assign(paper_lower=paper["lower"], paper_upper=paper["upper"])
        self.shares = shares.iloc[:, -4:]
        self.hand_over = self._hand_over(fit)

    def _read(self, request: Request) -> None:
        given: dict[str, tuple[Any, str | None]] = {}
        if request.example == "mortality":
            data, code = simulators.programme(PROGRAMME_SEED), f"tg.simulators.programme({PROGRAMME_SEED})"
            given = {name: (getattr(data, name), f"{code}.{name}") for name in _OPTIONS if name in data._fields}
            given["natural_mortality_cv"] = 0.1, None
        given |= {name: self._table(path) for name in ("releases", "returns") if (path := getattr(request, name))}
        if request.reporting is not None or self._seeding is not None:
            given["reporting"] = self._reporting(request.reporting or _CAGES)
        if request.natural_mortality is not None:
            given["natural_mortality"] = (
                _numbers(request.natural_mortality, "--natural-mortality", "1=0.34,2=0.3"),
                None,
            )
        if request.fisheries is not None:
            given["fisheries"] = _numbers(request.fisheries, "--fisheries", "surface=0,longline=0.5"), None
        given |= {n: (x, None) for n in ("natural_mortality_cv", "cluster") if (x := getattr(request, n)) is not None}
        if absent := [f"--{name.replace('_', '-')}" for name in _OPTIONS[:4] if name not in given]:
            raise DataError(f"Fishing mortality also needs {quoted(absent)}.")
        self.arguments = {name: value for name, (value, _) in given.items()}
        self.code = {name: code or repr(value) for name, (value, code) in given.items()}

    def _table(self, path: str) -> tuple[pd.DataFrame, str]:
        frame = read_table(path, row_numbers=True)
        renamed = standard_names(frame, self._columns)
        return frame.rename(columns=renamed), f"tg.read_table({path!r})" + f".rename(columns={renamed!r})" * bool(
            renamed
        )

    def _reporting(self, text: str) -> tuple[Any, str]:
        """A number, a file or the seeded cages; or one of those for each fishery."""
        if "=" in text:
            pairs = named_pairs(text, "--reporting", "surface=cages,longline=0.65")
            each = {name: self._reporting(own) for name, own in pairs.items()}
            code = ", ".join(f"{name!r}: {own[1]}" for name, own in each.items())
            return {name: own[0] for name, own in each.items()}, f"{{{code}}}"
        if text == _CAGES:
            if self._seeding is None:
                raise DataError('--reporting can be "cages" only with --cages.')
            renamed = {} if self._seeding.by is None else {self._seeding.by: "year"}
            return self._seeding.rates.rename(columns=renamed), f"rates.rename(columns={renamed!r})"
        return (float(text), repr(float(text))) if text.replace(".", "", 1).isdigit() else self._table(text)

    def _hand_over(self, fit: TagResults) -> HandOver | None:
        """For double tags, over the years that the releases were followed."""
        self.years = int((self.estimates["age"] - self.estimates["release_age"]).max()) + 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TagglmWarning)  # The tables show the errors.
            try:
                return hand_over(fit, self.arguments["reporting"], years=self.years)
            except DataError:  # The fit has stages or conditions, for which only the user can name the groups.
                return None
