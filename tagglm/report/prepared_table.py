"""Applying the user's options to one table, so that it is ready for a model."""

import inspect

import pandas as pd

from tagglm.core.data.errors import DataError, require_choice
from tagglm.core.data.table import Table, column_named, columns_named
from tagglm.core.formulas import parsing
from tagglm.core.formulas.conditions import parse_condition
from tagglm.core.formulas.expressions import FromFile, expressions_of, is_predefined, reference, require_safe
from tagglm.core.formulas.rows import complete_rows
from tagglm.linking.folders.programme import say_remarks
from tagglm.linking.settings import OPTIONS, Request, flag
from tagglm.linking.sources import Source
from tagglm.report.studies import study_of
from tagglm.results.fit import TagResults
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.recognise import recognise
from tagglm.tables.columns.usable import Usable

_CONDITIONS = ("handled", "certain")


def split_names(text: str | list[str], frame: pd.DataFrame) -> list[str]:
    """Split text into column names at its commas, unless one column has that whole name, commas and all."""
    if isinstance(text, list):
        return columns_named(text, frame.columns)
    whole = column_named(text, frame.columns)
    return [whole] if whole in frame else split_names([name.strip() for name in text.split(",") if name.strip()], frame)


def ignored_columns(request: Request, frame: pd.DataFrame) -> list[str]:
    """Return the columns that --ignore names."""
    return [name for text in request.ignore or [] for name in split_names(text, frame)]


def named_pairs(text: str | dict[str, str], option: str) -> dict[str, str]:
    """Parse the text of an option that takes key=value pairs. A table from tagglm.toml is returned as it is."""
    if isinstance(text, dict):
        return text
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(column for _, _, column in pairs):
        raise DataError(f"{flag(option)} takes {OPTIONS[option].pairs}.")
    return {key.strip(): column.strip() for key, _, column in pairs}


def _require_safe(request: Request, frame: pd.DataFrame) -> None:
    """Check the formula and the conditions that came from tagglm.toml, before any of them is run."""
    conditions = {name: text for name, text in request.given(_CONDITIONS).items() if isinstance(text, FromFile)}
    expressions = [parse_condition(name, text, frame) for name, text in conditions.items() if text != "none"]
    expressions += expressions_of(parsing.parse(request.formula)) if isinstance(request.formula, FromFile) else []
    expressions = [part.spelled_as(frame.columns, ["tag"]) for part in expressions]
    for name in (name for part in expressions for name in part.operands if name != "tag" and not is_predefined(name)):
        Table(frame).column(name)
    require_safe(expressions, frame if "tag" in frame else frame.iloc[:0].assign(tag=""), {})


class PreparedTable:
    """A table that is ready for a model, with what its columns were taken for and the type of study that it is.

    A table made from the linked sheets comes with its `layout`, and with the column of the `tagger` if it has one.
    """

    def __init__(
        self, request: Request, source: Source, layout: Layout | None = None, tagger: str | None = None
    ) -> None:
        self.request, self.source, self.tagger = request, source, tagger
        frame, self.code = source.frame, source.code
        self.is_linked = layout is not None
        _require_safe(request, frame)
        self.ignored = ignored_columns(request, frame)
        for name in self.ignored:
            Table(frame).column(name)
        self.frame = frame.drop(columns=self.ignored)
        self.layout = layout or recognise(self.frame, self._layout_from_options())
        say_remarks(source, self.layout.roles().keys() - {self.layout.present, self.layout.lost})
        if layout is None:
            usable = Usable(self.frame, self.layout)
            self.frame, self.code = usable.frame, self.code + usable.code
        missing = "drop" if request.drop_missing else "raise"
        self.frame = self.frame[complete_rows(Table(self.frame), list(self.layout.roles()), missing)]
        arguments = self.layout.arguments()
        if request.permanent_mark and not self.layout.is_of_one_tag:
            arguments["permanent_mark"] = True
        if request.drop_missing:
            arguments["missing"] = missing
        arguments |= request.given(["change_at", "high_reporting"])
        self.study = study_of(self.layout, self.frame, arguments)
        model = self.study.model
        accepted = {*inspect.signature(model.configure).parameters, "freq_weights", "missing"}
        for name in [*arguments, *request.given(["curve"])]:
            if name not in accepted:
                raise DataError(f"{flag(name)} does not apply to this table, which is for a {model.__name__}.")
        #: The name of the model form that --curve asks for, if any.
        self.form = None
        if request.curve is not None:
            forms = {name.lower(): name for name in self.study.forms}
            require_choice(request.curve.lower(), forms, "curve")
            self.form = forms[request.curve.lower()]

    def _layout_from_options(self) -> Layout:
        request = self.request
        layout = Layout(freq_weights=request.weights, **request.given(vars(Layout()).keys() & OPTIONS.keys()))
        if request.tags is not None:
            names = split_names(request.tags, self.frame)
            layout.tags = names[0] if len(names) == 1 else tuple(names)
        if request.counts is not None:
            layout.counts = named_pairs(request.counts, "counts")
        for name, text in request.given(["time", "released"]).items():
            if isinstance(text, str) and "=" in text and text not in self.frame:
                setattr(layout, name, named_pairs(text, name))
        for name, text in request.given(_CONDITIONS).items():
            if text in self.frame:
                setattr(layout, name, reference(text))
        if request.by is not None:
            layout.by = split_names(request.by, self.frame)
        return layout

    def fit(self) -> TagResults:
        """Fit the model that the request spells out. Each reward gets its own rate, unless there is a formula."""
        form = next(iter(self.study.forms)) if self.layout.has_rewards else self.form
        formula = ({} if form is None else self.study.formulas(form, {})) | parsing.parse(self.request.formula)
        model = self.study.build(formula, self.frame, form)
        say_remarks(self.source, model.covariates)
        fit = model.fit()
        if not fit.converged:
            raise DataError("The model did not converge on these data. Try a simpler formula or curve.")
        return fit
