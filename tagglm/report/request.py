"""What the user asked of the command line, and the table that it names, made ready to fit."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tagglm import datasets, simulators
from tagglm.core import formulas
from tagglm.core.errors import DataError, require_choice
from tagglm.core.expressions import reference
from tagglm.core.rows import complete_rows
from tagglm.core.table import Table
from tagglm.report.studies import study_of
from tagglm.results import TagResults
from tagglm.tables.layout import Layout
from tagglm.tables.read import read_table
from tagglm.tables.recognise import recognise

# Each example's table, and its source.
EXAMPLES = {
    "seeding": (
        "seeding_returns",
        "Southern bluefin tuna seeded in farm cages: Table A1 of Hearn and Eveson (2009)",
    ),
    "cod": ("cod_simulated", "Simulated data: cod tagged as in the study of Cadigan and Brattey (1999)"),
    "farm": ("farm_simulated", "Simulated data: tuna at sea and on farms, as in Chambers, Sidhu and O'Neill (2014)"),
    "mortality": (None, "Simulated data: a programme that tags cohorts, as in Eveson and Polacheck (2009)"),
}
PROGRAMME_SEED = 2009


@dataclass
class Request:
    """The options that `tagglm fit` and `tagglm report` share."""

    file: str | None = None
    example: str | None = None
    formula: str | None = None
    curve: str | None = None
    tags: str | None = None
    counts: str | None = None
    time: str | None = None
    time_unit: str | None = None
    weights: str | None = None
    permanent_mark: bool = False
    drop_missing: bool = False
    ignore: list[str] = field(default_factory=list)
    covariates: str | None = None
    cages: str | None = None
    kind: str | None = None
    released: str | None = None
    returned: str | None = None
    reward: str | None = None
    by: str | None = None
    certain: str | None = None
    handled: str | None = None
    high_reporting: float | None = None
    change_at: float | str | None = None
    releases: str | None = None
    returns: str | None = None
    reporting: str | None = None
    natural_mortality: str | None = None
    natural_mortality_cv: float | None = None
    fisheries: str | None = None
    cluster: str | None = None


def split_names(text: str, frame: pd.DataFrame) -> list[str]:
    """Names joined by commas; or one name, if a column has it, commas and all."""
    return [text] if text in frame else [name.strip() for name in text.split(",") if name.strip()]


def named_pairs(text: str, option: str, example: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(column for _, _, column in pairs):
        raise DataError(f"{option} takes {example}.")
    return {key.strip(): column.strip() for key, _, column in pairs}


class Recaptures:
    """A table, and what its columns were taken for."""

    def __init__(self, request: Request) -> None:
        self.request = request
        if request.example is not None:
            require_choice(request.example, EXAMPLES, "example")
            name, self.source = EXAMPLES[request.example]
            if name is None:
                frame, self.code = (
                    simulators.programme(PROGRAMME_SEED).fish,
                    f"tg.simulators.programme({PROGRAMME_SEED}).fish",
                )
            else:
                frame, self.code = datasets.load(name), f"tg.datasets.load({name!r})"
        else:
            self.source = str(request.file)
            frame, self.code = read_table(self.source, row_numbers=True), f"tg.read_table({self.source!r})"
        self.ignored = [name for text in request.ignore for name in split_names(text, frame)]
        for name in self.ignored:
            Table(frame).column(name)
        self.rows_read = len(frame)
        self.frame = frame.drop(columns=self.ignored)
        self.layout = recognise(self.frame, self._named())
        missing = "drop" if request.drop_missing else "raise"
        self.frame = self.frame[complete_rows(Table(self.frame), list(self.layout.roles()), missing)]
        arguments = self.layout.arguments()
        extras: dict[str, Any] = {
            "permanent_mark": request.permanent_mark or None,
            "missing": missing if request.drop_missing else None,
        }
        extras |= {"change_at": request.change_at, "high_reporting": request.high_reporting}
        arguments |= {name: value for name, value in extras.items() if value is not None}
        self.study = study_of(self.layout, self.frame, arguments)
        accepted = {*inspect.signature(self.study.model.configure).parameters, "freq_weights", "missing"}
        for name in [*arguments, *["curve"] * (request.curve is not None)]:
            if name not in accepted:
                option = f"--{name.replace('_', '-')}"
                raise DataError(f"{option} does not apply to this table, which is for a {self.study.model.__name__}.")
        #: The name of the shape asked for, if any.
        self.shape = None
        if request.curve is not None:
            shapes = {name.lower(): name for name in self.study.shapes}
            require_choice(request.curve.lower(), shapes, "curve")
            self.shape = shapes[request.curve.lower()]

    def _named(self) -> Layout:
        request = self.request
        plain = ("time", "time_unit", "kind", "released", "returned", "reward", "certain", "handled")
        layout = Layout(freq_weights=request.weights, **{name: getattr(request, name) for name in plain})
        if request.tags is not None:
            names = split_names(request.tags, self.frame)
            layout.tags = names[0] if len(names) == 1 else tuple(names)
        if request.counts is not None:
            layout.counts = named_pairs(
                request.counts, "--counts", "outcome=column pairs, as in --counts both=n2,one=n1"
            )
        for name, example in (("time", "ocean=COLUMN,farm=COLUMN"), ("released", "single=COLUMN,high=COLUMN")):
            text = getattr(request, name)
            if text is not None and "=" in text and text not in self.frame:
                setattr(layout, name, named_pairs(text, f"--{name}", f"one column, or pairs as in {example}"))
        for name in ("handled", "certain"):
            if getattr(request, name) in self.frame:
                setattr(layout, name, reference(getattr(request, name)))
        if request.by is not None:
            layout.by = split_names(request.by, self.frame)
        return layout

    def fit(self) -> TagResults:
        """The model that the request spells out. Rewards get a rate each, unless it has a formula."""
        shape = next(iter(self.study.shapes)) if self.layout.has_rewards else self.shape
        formula = ({} if shape is None else self.study.formulas(shape, {})) | formulas.parse(self.request.formula)
        fit = self.study.build(formula, self.frame, shape).fit()
        if not fit.converged:
            raise DataError("The model did not converge on these data. Try a simpler formula or curve.")
        return fit
