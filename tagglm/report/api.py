"""The report from Python: `analyse`, and the `Analysis` that it returns."""

from __future__ import annotations

import html
import textwrap
import warnings
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tagglm.core.data.display import WIDTH
from tagglm.core.data.errors import DataError, DataWarning, require_choice
from tagglm.core.data.files import write_whole
from tagglm.linking.settings import OPTIONS, Request, schema
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.inputs import ReportInputs
from tagglm.report.progress import Progress
from tagglm.report.prose.cautions import Caution, cautions
from tagglm.report.prose.headlines import Headline, about_the_data, headlines
from tagglm.report.prose.remedies import for_command_line
from tagglm.report.render import assessment, export
from tagglm.report.render.page import MOST_CAUTIONS, Page
from tagglm.results.fit import TagResults

# The lines of a summary, which leaves room for the command line to say what it wrote.
_MOST_LINES = 21


def analyse(data: Any = None, *, progress: bool = True, **settings: Any) -> Analysis:
    """Run every analysis that a programme's tables allow, as ``tagglm report`` does.

    Parameters
    ----------
    data : path, Linked or table
        A folder, a workbook or one file, whose tagglm.toml is obeyed; or linked sheets; or one table in memory.
    progress : bool
        Whether to show the current step of long work, on standard error.
    **settings
        Any section of tagglm.toml as a dict, as in ``mortality={"end": "2020-12-31"}``, whose keys override the file's.
        A key of [mortality] may also stand alone, as in ``natural_mortality=0.2``, and so may any option of the
        command line, as in ``formula="rate ~ tagger"`` or ``example="anglers"``.

    Returns
    -------
    Analysis
        Warnings are not raised, but are among its `cautions`.

    Examples
    --------
    >>> import tagglm as tg
    >>> table = tg.recovery_table([[100, 50, 25], [100, 50], [100]], released=[1000, 1000, 1000])
    >>> [(headline.name, round(headline.estimate, 3)) for headline in tg.analyse(table).headlines]
    [('survival', 0.5), ('recovery', 0.1)]
    """
    sections, options = _sorted_keywords(settings)
    if (data is None) == (options.get("example") is None):
        raise DataError('Give a folder, a file, linked sheets or a table; or else an example, as in example="anglers".')
    is_path = isinstance(data, str | PathLike)
    request = Request(str(data) if is_path else None, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        inputs = ReportInputs(request, None if is_path else data, sections)
    return Analysis(request, inputs, caught, progress)


def _sorted_keywords(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort keywords into sections of tagglm.toml and options of the command line."""
    known, sections, options, of_mortality = schema(), dict[str, Any](), dict[str, Any](), dict[str, Any]()
    for name, value in settings.items():
        require_choice(name, dict.fromkeys([*known, *OPTIONS, *known["mortality"]]), "setting")
        # "reporting" and "shedding" name both a section and a value of [mortality].
        is_value = name in known["mortality"] and not (
            isinstance(value, Mapping) and value.keys() & known.get(name, {})
        )
        if name == "title" or (name in known and isinstance(value, Mapping) and not is_value):
            sections[name] = value
        elif name in OPTIONS:
            is_text = isinstance(value, PathLike) or (name == "ignore" and isinstance(value, str))
            options[name] = value if not is_text else [value] if name == "ignore" else str(value)
        else:
            (of_mortality if is_value else sections)[name] = value
    if of_mortality:
        sections["mortality"] = {**sections.get("mortality", {}), **of_mortality}
    return sections, options


class Analysis:
    """The results of `analyse`. Printed, it gives the report's summary, and in a notebook its first screen.

    Attributes
    ----------
    title : str
    headlines : list of Headline
        The main numbers, each with its `name`, `estimate`, `lower` and `upper`.
    fits : dict
        Each fitted model: "programme", "shedding", "reporting" and "recoveries", where they could be made, and the
        result of "attrition". With several species, "programme" is that of the species with most returns, and each
        also has its own, as in "programme: cod".
    tables : dict of DataFrame
        Each table, under the name of its exported file.
    cautions : list of Caution
        Each reason for doubt as text with a `topic`, the most serious first.
    not_run : dict
        What each analysis that could not be made would need.
    linked : Linked or None
    """

    def __init__(self, request: Request, inputs: ReportInputs, earlier: Sequence[Any], progress: bool = True) -> None:
        self._progress, warned = Progress(progress), [(str(item.message), item.category) for item in earlier]
        caught: list[Any] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", UserWarning)
                warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' are of both kinds.
                self._programme = programme = ProgrammeAnalysis(request, inputs, self._progress)
                self.headlines: list[Headline] = headlines(programme)
        except Exception:  # How a value was read may be why the analysis stopped.
            for text, category in [*warned, *((str(item.message), item.category) for item in caught)]:
                if issubclass(category, DataWarning):
                    warnings.warn(text, category, stacklevel=3)
            raise
        finally:
            self._progress.clear()
        self.title, self.linked, self.fits = programme.title, programme.linked, _fits(programme)
        warned += [(str(item.message), item.category) for item in caught]
        checked = [item.fit for item in (*programme.analyses, programme.recoveries) if item is not None]
        warned += [problem for fit in checked for problem in fit.problems()]
        self.cautions: list[Caution] = cautions(programme, warned)
        self.not_run = {name: for_command_line(text) for name, text in programme.not_run.items()}

    @cached_property
    def _page(self) -> Page:
        return Page(self._programme, self.headlines, self.cautions, self.not_run, self._progress)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return export.frames(self._programme, self._page.tables)

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write the report as one HTML file. With no `path`, return its text."""
        if path is None:
            return self._page.html()
        self._programme.inputs.require_not_data([Path(path)], "the report")
        write_whole(Path(path), self._page.html())
        return None

    def export(self, folder: str | PathLike[str], figure_format: str = "png") -> list[Path]:
        """Write each table as CSV with its numbers unrounded, and each figure as "png" or "svg". Return the files."""
        require_choice(figure_format, ["png", "svg"], "figure format")
        pictures = self._page.drawn(figure_format)
        files = export.write(self._programme.inputs, self.tables, pictures, figure_format, Path(folder))
        return files + assessment.write(self._programme, Path(folder))

    def summary(self, without: Collection[Caution] = ()) -> str:
        """Write the report's first screen as text, leaving out any cautions that are said elsewhere."""

        def wrapped(text: str, most: int, first: str = "", rest: str = "  ") -> list[str]:
            indents = {"initial_indent": first, "subsequent_indent": rest}
            return textwrap.wrap(text, WIDTH, **indents, max_lines=most, placeholder="...")  # type: ignore[arg-type]

        about = f"{self._programme.inputs.description}. {about_the_data(self._programme)}"
        top = [*wrapped(self.title, 1), *wrapped(about, 3, rest=""), *[""] * bool(self.headlines)]
        top += [line for headline in self.headlines for line in wrapped(str(headline), 2, "  ", "    ")]
        shown, more = (
            [x for x in some if x not in without]
            for some in (self.cautions[:MOST_CAUTIONS], self.cautions[MOST_CAUTIONS:])
        )
        end = [f"The report has {len(more)} more {'caution' if len(more) == 1 else 'cautions'}."] * bool(more)
        if self.not_run:
            names = ", ".join(name[0].lower() + name[1:] for name in self.not_run)
            end += wrapped(f"Not estimated: {names}. The report says why.", 2)
        middle = [""] * bool(shown)
        for k, caution in enumerate(shown):
            room = _MOST_LINES - len(top) - len(middle) - len(end)
            middle += wrapped(f"Caution: {caution}", max(-(-room // (len(shown) - k)), 1))
        return "\n".join([*top, *middle, *end])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        # In a frame, the report's styles do not reach the rest of the notebook.
        page = html.escape(self._page.html(first_screen=True))
        style = "width: 100%; height: 46rem; border: 0"
        return f'<iframe sandbox srcdoc="{page}" title="{html.escape(self.title)}" style="{style}"></iframe>'


def _fits(programme: ProgrammeAnalysis) -> dict[str, TagResults | Any]:
    fits: dict[str, Any] = {"programme": programme.joint[0].fit} if programme.joint else {}
    fits |= {f"programme: {joint.species}": joint.fit for joint in programme.joint if joint.species is not None}
    fits |= {name: analysis.fit for name, analysis in programme.named_analyses().items()}
    fits |= {} if programme.recoveries is None else {"recoveries": programme.recoveries.fit}
    return fits | ({} if programme.mortality is None else {"attrition": programme.mortality.result})
