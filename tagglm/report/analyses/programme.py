"""Running every analysis that a programme's tables allow."""

from collections.abc import Iterator
from contextlib import contextmanager

from tagglm.core.data.errors import DataError, quoted, warn, within
from tagglm.core.data.table import column_list
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.settings import NAME, OPTIONS, Request, schema
from tagglm.report.analyses import from_sheets
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.mortality import MortalityAnalysis, MortalityInputs, is_asked_for
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.inputs import ReportInputs
from tagglm.report.prepared_table import PreparedTable
from tagglm.tables.columns.kinds import OF_FISH

_NEEDS = {
    "Data audit": "It needs a release sheet and a recapture sheet, each with tag numbers and a date.",
    "Shedding": "It needs returns of double-tagged fish, with the tags that each still had; or a retention trial.",
    "Tagger effects": "They need returns of double-tagged fish, from two or more taggers. Name their column as tagger "
    f"under [releases] in {NAME}.",
    "Reporting": "It needs high-reward tags beside the others, given by reward or rewards under [releases] in "
    f"{NAME}; or a table of seeded cages.",
}
_LAYOUT_OPTIONS = {name for name, spec in OPTIONS.items() if spec.is_layout}
_NEARLY_ALL = 0.9
_ONLY_RETURNS = "Nearly every release was recaptured, so the sheet seems to lack the fish that were not. Add those."


def _is_set_up(options: Request) -> bool:
    """Return whether the user gave any option for an analysis. A switch that is off counts as none."""
    return any(value is not False for value in options.given(OPTIONS).values())


class ProgrammeAnalysis:
    """All the analyses of one report.

    `linked` has the two sheets, if there are any. `analyses` has a model per table, and `not_run` says what others
    would need.
    """

    def __init__(self, request: Request, inputs: ReportInputs) -> None:
        self._request, self.inputs = request, inputs
        self._tables, self._settings = self.inputs.tables, self.inputs.settings
        self.analyses: list[ModelAnalysis] = []
        self.mortality: MortalityAnalysis | None = None
        self.not_run: dict[str, str] = {}
        self._used_sections: set[str] = set()
        self.linked = inputs.programme.link() if inputs.lone_table is None else None
        #: Whether the releases seem to list only the fish that came back, which says nothing of how many did not.
        self._only_returns = self.linked is not None and self.linked.releases["returned"].mean() > _NEARLY_ALL
        try:
            if self.inputs.lone_table is not None:
                self._add(PreparedTable(request, self.inputs.lone_table))
            else:
                self._shedding()
                self._reporting()
            self._seeding()
            self._fishing()
        finally:  # A value that was taken as missing may be why an analysis stopped.
            self._say_how_values_were_taken()
        if not self.inputs.lone_table:
            self._explain_what_was_not_run()
        self.title = self._settings.get("title") or self._title()

    def _title(self) -> str:
        if self.mortality is not None:
            return "Tag returns and fishing mortality"
        if len(self.analyses) > 1 or any(analysis.seeding for analysis in self.analyses):
            return "Tag shedding and reporting"
        return self.analyses[0].data.study.title if self.analyses else "Tag releases and recaptures"

    def used_columns(self) -> set[str]:
        """Return the columns that the link or any model reads, or that were tried as covariates."""
        used = self.inputs.programme.linking_columns(self.linked) if self.linked else set()
        for analysis in self.analyses:
            used |= {*analysis.data.layout.roles(), *analysis.covariates.factors, *analysis.covariates.numeric}
        return used | set(column_list(self._request.cluster or self._settings["mortality"].get("cluster")))

    def _say_how_values_were_taken(self) -> None:
        """Warn of doubtful values in the columns that are used, which are all those of a table of cages or cohorts."""
        whole = [source for kind, source in self._tables.items() if kind not in (*SHEETS, *OF_FISH, "rewards")]
        self.inputs.programme.say_how_values_were_taken(self.used_columns(), [*whole, *self.inputs.extras.values()])

    def _options(self, section: str, linked: bool = False) -> Request:
        """Combine the options of a section of tagglm.toml with those of the command line.

        Options that describe the model go to the first table, and those that name columns to one that is not `linked`.
        """
        keys = schema()[section].keys() & OPTIONS.keys()
        from_flags = keys - schema()["shedding"].keys() if self.analyses and section == "reporting" else keys
        given = {key: x for key, x in self._settings[section].items() if key in keys} | self._request.given(from_flags)
        named = given.keys() & _LAYOUT_OPTIONS
        if linked and named and not self._tables.keys() & {"double_tags", "single_tags"}:
            raise DataError(f"{quoted(sorted(named))} does not apply: the columns are worked out from the sheets.")
        kept = keys - _LAYOUT_OPTIONS if linked else _LAYOUT_OPTIONS if section in self._used_sections else keys
        self._used_sections.add(section)
        given["ignore"] = column_list(given.get("ignore")) or None
        return Request(**{key: x for key, x in given.items() if key in kept})

    def _add(self, data: PreparedTable, brief: bool = False) -> None:
        self.analyses.append(ModelAnalysis(data, str(len(self.analyses) + 1) if self.analyses else "", brief))

    @contextmanager
    def _trying(self, name: str, required: bool) -> Iterator[None]:
        """Record that an analysis failed, and let the others go on, unless the user set it up (`required`)."""
        try:
            yield
        except DataError as error:
            if required:
                raise
            self.not_run[name] = f"It failed: {error}"
            warn(f"{name} could not be estimated. {error}")

    def _shedding(self) -> None:
        if self.linked is not None and (len(self.linked.double_tags()) or len(self.linked.single_tags())):
            options = self._options("shedding", linked=True)
            with self._trying("Shedding", _is_set_up(options)):
                self._add(from_sheets.retention(self.linked, options))
        for kind in (kind for kind in ("double_tags", "single_tags") if kind in self._tables):
            self._add(PreparedTable(self._options("shedding"), self._tables[kind]))

    def _reporting(self) -> None:
        for kind in (kind for kind in ("return_types", "rewards") if kind in self._tables):
            self._add(PreparedTable(self._options("reporting"), self._tables[kind]))
        if self.linked is None or "reporting" in self._used_sections or not self.linked.has_rewards:
            return
        linked, rewards = self.linked, self.linked.releases["reward"]
        if self._only_returns:
            self.not_run["Reporting"] = _ONLY_RETURNS
        elif rewards.nunique() > 1:
            options = self._options("reporting", linked=True)
            high_reward = float(self._settings["reporting"].get("high_reward", rewards.max()))
            options.certain = None if self.inputs.programme.certain_is_reward else options.certain
            shedding = next((analysis for analysis in self.analyses if analysis.data.is_linked), None)
            with self._trying("Reporting", _is_set_up(options)):
                if from_sheets.has_return_types(linked, high_reward):
                    self._add(from_sheets.return_types(linked, options, high_reward, shedding), shedding is not None)
                else:
                    self._add(from_sheets.rewards(linked, options, high_reward))

    def _seeding(self) -> None:
        """Analyse the cages. Seeded fish may shed unlike those at sea, so their own returns are preferred for W."""
        if (cages := self._tables.get("cages")) is None:
            return
        if of_shedding := [analysis for analysis in self.analyses if analysis.sheds]:
            analysis = min(of_shedding, key=lambda candidate: candidate.data.is_linked)
            required = not analysis.data.is_linked or self._request.cages is not None
            with self._trying("Reporting of seeded tags", required), within(f"the table of cages, {cages.name}"):
                analysis.seeding = SeedingAnalysis(cages, analysis.fit, analysis.covariates.factors)
                if analysis.data.is_linked:
                    warn("Seeded fish are taken to shed tags as those at sea do. Add their own returns if you can.")
        elif self._request.cages is not None:
            raise DataError("--cages needs a table of double-tagged returns beside it, from which to get shedding.")
        else:
            self.not_run["Reporting of seeded tags"] = _NEEDS["Shedding"]

    def _fishing(self) -> None:
        options, asked = self._settings["mortality"], is_asked_for(self._request)
        if self.inputs.lone_table is not None and not asked and "cohort_releases" not in self._tables:
            return
        linked = None if self._only_returns else self.linked
        cohorts = MortalityInputs(self._request, self.inputs, self.analyses, linked)
        if self.inputs.lone_table is not None:
            cohorts.require_options()
        if cohorts.lacking:
            self.not_run["Fishing mortality"] = _ONLY_RETURNS if self._only_returns else cohorts.needs()
            if options or asked:
                warn(f"Fishing mortality could not be estimated. {self.not_run['Fishing mortality']}")
        else:
            self.mortality = cohorts.estimate()

    def _explain_what_was_not_run(self) -> None:
        of_shedding = [analysis for analysis in self.analyses if analysis.sheds]
        done = {
            "Data audit": self.linked,
            "Shedding": of_shedding,
            "Tagger effects": any(analysis.has_taggers for analysis in of_shedding),
            "Reporting": any(analysis.seeding or analysis.data.layout.is_of_reporting for analysis in self.analyses),
        }
        self.not_run = {name: _NEEDS[name] for name in _NEEDS if not done[name]} | self.not_run
        for section in ("shedding", "reporting"):
            if self._settings[section] and section not in self._used_sections:
                warn(f"[{section}] of {NAME} is not used, since no table allows that analysis.")
        if self.linked is None and not self.analyses and self.mortality is None:
            tables = self.inputs.programme.described()
            needs = "\n".join(f"  {name}. {text}" for name, text in self.not_run.items())
            raise DataError(
                f"These tables allow no analysis:\n{tables}\n{needs}\n"
                f"If their columns have other names, give those in {NAME}, which tagglm init drafts."
            )
