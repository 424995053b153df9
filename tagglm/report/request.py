"""What the user asked of the command line, and the table that it names, made ready to fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tagglm import datasets
from tagglm.core import formulas
from tagglm.core.errors import DataError, require_choice
from tagglm.core.rows import complete_rows
from tagglm.core.table import Table
from tagglm.models.double_tag import DoubleTagModel
from tagglm.report.selection import SHAPES
from tagglm.results import TagResults
from tagglm.tables.read import read_table
from tagglm.tables.recognise import Layout, recognise

# Each example's table, and its source.
EXAMPLES = {
    "seeding": (
        "seeding_returns",
        "Southern bluefin tuna seeded in farm cages: Table A1 of Hearn and Eveson (2009)",
    )
}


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


def split_names(text: str, frame: pd.DataFrame) -> list[str]:
    """Names joined by commas; or one name, if a column has it, commas and all."""
    return [text] if text in frame else [name.strip() for name in text.split(",") if name.strip()]


class Recaptures:
    """A table, and what its columns were taken for."""

    def __init__(self, request: Request) -> None:
        self.request = request
        if request.example is not None:
            require_choice(request.example, EXAMPLES, "example")
            name, self.source = EXAMPLES[request.example]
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
        self.frame = self.frame[complete_rows(Table(self.frame), self.layout.columns, missing)]
        #: The arguments of `from_formula`, but for the curve.
        self.arguments: dict[str, Any] = self.layout.arguments()
        self.arguments |= {"permanent_mark": True} if request.permanent_mark else {}
        self.arguments |= {"missing": "drop"} if request.drop_missing else {}
        #: The name of the shape asked for, if any.
        self.shape = None
        if request.curve is not None:
            shapes = {name.lower(): name for name in SHAPES}
            require_choice(request.curve.lower(), shapes, "curve")
            self.shape = shapes[request.curve.lower()]

    def _named(self) -> Layout:
        request = self.request
        layout = Layout(time=request.time, time_unit=request.time_unit, freq_weights=request.weights)
        if request.tags is not None:
            names = split_names(request.tags, self.frame)
            layout.tags = names[0] if len(names) == 1 else tuple(names)
        if request.counts is not None:
            pairs = [part.partition("=") for part in request.counts.split(",")]
            if not all(column for _, _, column in pairs):
                raise DataError("--counts takes outcome=column pairs, as in --counts both=n2,one=n1.")
            layout.counts = {outcome.strip(): column.strip() for outcome, _, column in pairs}
        return layout

    def fit(self) -> TagResults:
        """The model that the request spells out."""
        shape = None if self.shape is None else SHAPES[self.shape]
        formula = formulas.parse(self.request.formula)
        if shape is not None:
            formula = dict.fromkeys(shape.parameters, "1") | formula
        fit = DoubleTagModel(formula, self.frame, curve=shape and shape.curve, **self.arguments).fit()
        if not fit.converged:
            raise DataError("The model did not converge on these data. Try a simpler formula or curve.")
        return fit
