"""Rendering a report as one HTML page that needs no other file."""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import partial

import jinja2

from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.progress import Progress
from tagglm.report.prose.cautions import Caution
from tagglm.report.prose.headlines import Headline, about_the_data
from tagglm.report.render.pictures import Picture
from tagglm.report.render.script import script
from tagglm.report.render.sections import sections
from tagglm.report.render.tables import report_tables
from tagglm.report.tasks import Tasks

#: The first screen has only so many cautions.
MOST_CAUTIONS = 3
# A longer caution has all but its first sentence folded away there.
_LONGEST = 260


def _opening(text: str) -> tuple[str, str]:
    """Split a long caution into what is shown at once and the rest."""
    if len(text) <= _LONGEST:
        return text, ""
    stops = [match.end() for match in re.finditer(r"[.:;]\s", text[:_LONGEST])]
    cut = stops[-1] if stops else text.rfind(" ", 0, _LONGEST)
    return text[:cut], text[cut:]


class Page:
    """Everything in a report, ready to be written. The first figure of its sections moves to the first screen."""

    def __init__(
        self,
        programme: ProgrammeAnalysis,
        headlines: Sequence[Headline],
        cautions: Sequence[Caution],
        not_run: Mapping[str, str],
        progress: Progress,
    ) -> None:
        self.programme, self.headlines, self.not_run, self._progress = programme, headlines, not_run, progress
        # A caution about the cross-check touches no headline, so it is given in that section.
        main = [caution for caution in cautions if caution.topic != "cross-check"]
        self.first_cautions, self.more_cautions = [*map(_opening, main[:MOST_CAUTIONS])], main[MOST_CAUTIONS:]
        self.tables = report_tables(programme)
        self.sections = list(sections(programme, self.tables, [x for x in cautions if x not in main]))
        self.pictures = [picture for section in self.sections for picture in section.pictures]

    def drawn(self, figure_format: str, pictures: Sequence[Picture] | None = None) -> list[bytes]:
        """Give some of the figures, or else all of them, as files."""
        pictures = self.pictures if pictures is None else pictures
        # The last figures, of residuals, take longest. Begun first, they do not leave a processor waiting at the end.
        lacking = [picture for picture in reversed(pictures) if not {"png", figure_format} <= picture.files.keys()]
        tasks = Tasks([partial(picture.rendered, "png", figure_format) for picture in lacking])
        for picture, files in zip(lacking, tasks.results(self._progress, "Drawing the figures"), strict=True):
            picture.files |= files
        return [picture.files[figure_format] for picture in pictures]

    def html(self, first_screen: bool = False) -> str:
        """Render the whole page, or only its first screen."""
        pictures = self.pictures[:1] if first_screen else self.pictures
        encoded = [base64.b64encode(png).decode() for png in self.drawn("png", pictures)]
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("tagglm.report.render", "."), autoescape=True, undefined=jinja2.StrictUndefined
        )
        return environment.get_template("template.html").render(
            page=self,
            programme=self.programme,
            about=about_the_data(self.programme),
            encoded=encoded,
            first_screen=first_screen,
            script=script(self.programme),
        )
