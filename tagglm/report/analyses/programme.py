"""Running every analysis that a programme's tables allow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from tagglm.core.data.errors import DataError, quoted, warn, within
from tagglm.core.data.table import column_list
from tagglm.linking.folders.sorting import SHEETS
from tagglm.linking.settings import JOINT, NAME, OPTIONS, Request, options_in, schema
from tagglm.linking.sources import Source
from tagglm.report.analyses import from_sheets
from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.assumptions import AssumptionReader
from tagglm.report.analyses.joint import JointAnalysis, joint_analyses
from tagglm.report.analyses.joint_inputs import JointInputs, is_by_species
from tagglm.report.analyses.mortality import MortalityAnalysis, MortalityInputs, from_tables, is_asked_for
from tagglm.report.analyses.recoveries import RecoveryAnalysis, RecoveryTable, is_of_recoveries
from tagglm.report.analyses.seeding import SeedingAnalysis
from tagglm.report.inputs import ReportInputs
from tagglm.report.prepared_table import PreparedTable
from tagglm.report.progress import Progress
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
FISHING, _FAILED = "Fishing mortality", "It failed:"
_NEEDS_REPORTING = (
    "It needs a reporting rate: from high-reward tags, from seeded cages, or from another study, as in reporting = 0.5 "
    f"under [mortality] in {NAME}."
)
_NEARLY_ALL = 0.9
_ONLY_RETURNS = "Nearly every release was recaptured, so the sheet seems to lack the fish that were not. Add those."


def _is_set_up(options: Request) -> bool:
    """Return whether the user gave any option for an analysis. A switch that is off counts as none."""
    return any(value is not False for value in options.given(OPTIONS).values())


class ProgrammeAnalysis:
    """All the analyses of one report.

    `linked` has the two sheets, if there are any. `analyses` has a model of shedding or reporting per table, `joint` a
    model of the whole programme per species, and `mortality` the attrition. `not_run` says what others would need.
    """

    def __init__(self, request: Request, inputs: ReportInputs, progress: Progress) -> None:
        self._request, self.inputs, self._progress = request, inputs, progress
        self._tables, self._settings = self.inputs.tables, self.inputs.settings
        self.analyses: list[ModelAnalysis] = []
        self.mortality: MortalityAnalysis | None = None
        self.joint: list[JointAnalysis] = []
        self.recoveries: RecoveryAnalysis | None = None
        self.not_run: dict[str, str] = {}
        self._used_sections: set[str] = set()
        progress("Linking the sheets")
        self.linked = inputs.linked or (inputs.programme.link() if inputs.lone_table is None else None)
        #: The least reward that is taken as always reported, if the linked fish differ in their rewards.
        self.high_reward: float | None = None
        #: Whether the releases seem to list only the fish that came back, which says nothing of how many did not.
        self._only_returns = self.linked is not None and self.linked.releases["returned"].mean() > _NEARLY_ALL
        try:
            lone = self.inputs.lone_table
            if lone is None:
                self._shedding()
                self._reporting()
            elif not is_of_recoveries(lone, request):
                self._add(PreparedTable(request, lone))
            self._seeding()
            if lone is not None and not self.analyses:
                self._recoveries(lone)
            else:
                self._recoveries(self._tables.get("recoveries"))
                self._joint()
                self._fishing()
        finally:  # A value that was taken as missing may be why an analysis stopped.
            self._say_how_values_were_taken()
        self._warn_of_unused_settings()
        if not self.inputs.lone_table:
            self._explain_what_was_not_run()
        self.title = self._settings.get("title") or self._title()

    def _title(self) -> str:
        if self.mortality is not None or self.joint or (self.recoveries and self.recoveries.mortality is not None):
            return "Tag returns and fishing mortality"
        if self.recoveries is not None:
            return "Tag returns and survival"
        if len(self.analyses) > 1 or any(analysis.seeding for analysis in self.analyses):
            return "Tag shedding and reporting"
        return self.analyses[0].data.study.title if self.analyses else "Tag releases and recaptures"

    def named_analyses(self) -> dict[str, ModelAnalysis]:
        """Give each model of shedding or reporting under its subject. A second of one subject ends in "-2"."""
        subjects = [analysis.subject for analysis in self.analyses]
        names = [f"{subject}-2" if subject in subjects[:k] else subject for k, subject in enumerate(subjects)]
        return dict(zip(names, self.analyses, strict=True))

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
        self._progress(f"Choosing a model of {'reporting' if data.layout.is_of_reporting else 'shedding'}")
        self.analyses.append(ModelAnalysis(data, str(len(self.analyses) + 1) if self.analyses else "", brief))

    @contextmanager
    def _trying(self, name: str, required: bool) -> Iterator[None]:
        """Record that an analysis failed, and let the others go on, unless the user set it up (`required`)."""
        try:
            yield
        except DataError as error:
            if required:
                raise
            self.not_run[name] = f"{_FAILED} {error}"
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
        if (linked := self.linked) is None or not linked.has_rewards:
            return
        if linked.releases["reward"].nunique() > 1:
            given = self._settings["reporting"].get("high_reward")
            self.high_reward = from_sheets.default_high_reward(linked) if given is None else float(given)
        if "reporting" in self._used_sections:
            return
        if self._only_returns:
            self.not_run["Reporting"] = _ONLY_RETURNS
        elif (high_reward := self.high_reward) is not None:
            options = self._options("reporting", linked=True)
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

    def _mortality_options(self) -> dict[str, Any]:
        return self._settings["mortality"] | self._request.given(options_in("mortality"))

    def _recoveries(self, source: Source | None) -> None:
        if source is not None:
            options = self._mortality_options()
            table = RecoveryTable(source, options, AssumptionReader(self.analyses, self.inputs.find))
            formula = None if self.analyses else self._request.formula
            self.recoveries = RecoveryAnalysis(table, formula or (None if self.linked else options.get("formula")))

    def _joint(self) -> None:
        if self.linked is None or self._only_returns:
            return
        options, reader = self._mortality_options(), AssumptionReader(self.analyses, self.inputs.find)
        tables = {kind: x for kind, x in self._tables.items() if kind in ("reporting_rates", "natural_mortality")}
        outside = from_tables(tables, [])
        options = {name: x.value for name, x in outside.items() if name == "natural_mortality"} | options
        high = self._request.high_reporting or self._settings["reporting"].get("high_reporting")
        options |= {} if high is None else {"high_reporting": high}
        inputs = JointInputs(options, self.analyses, reader, self.high_reward, outside.get("reporting"))
        if not inputs.has_reporting:
            self.not_run[FISHING] = _NEEDS_REPORTING
            return
        with self._trying(
            FISHING,
            required=bool(options.keys() & {*JOINT, "formula"}) or is_by_species(options.get("natural_mortality")),
        ):
            self.joint, failures = joint_analyses(inputs, self.linked, self._progress)
            self.not_run |= {f"{FISHING} for {species}": reason for species, reason in failures.items()}

    def _fishing(self) -> None:
        options, asked = self._settings["mortality"], is_asked_for(self._request)
        if self.inputs.lone_table is not None and not asked and "cohort_releases" not in self._tables:
            return
        linked = None if self._only_returns else self.linked
        cohorts = MortalityInputs(self._request, self.inputs, self.analyses, linked)
        if self.inputs.lone_table is not None:
            cohorts.require_options()
        if not cohorts.lacking:
            self._progress("Estimating F by attrition")
            with warnings.catch_warnings(record=True) if self.joint else nullcontext() as caught:
                self.mortality = cohorts.estimate()
            self.mortality.cautions += dict.fromkeys(str(item.message) for item in caught or [])
            if FISHING in self.not_run:
                self.not_run["The joint model"] = self.not_run.pop(FISHING)
        elif not self.joint and self.recoveries is None:
            self.not_run.setdefault(FISHING, _ONLY_RETURNS if self._only_returns else cohorts.needs())
            if (options or asked) and not self.not_run[FISHING].startswith(_FAILED):
                warn(f"{FISHING} could not be estimated. {self.not_run[FISHING]}")

    def _warn_of_unused_settings(self) -> None:
        given = self._mortality_options()
        if self.joint:
            used = given.keys() - (() if self.mortality else ("fisheries", "oldest_age", "november_december", "reward"))
        elif self.mortality is not None:
            used = given.keys() - {*JOINT, "formula"}
        elif self.recoveries is not None:
            used = {"formula"} | self.recoveries.table.used
        else:
            return
        if unused := [name for name in given if name not in used]:
            warn(f"Of the settings of mortality, no analysis of these tables uses {quoted(unused)}.")

    def _explain_what_was_not_run(self) -> None:
        of_shedding = [analysis for analysis in self.analyses if analysis.sheds]
        done = {
            "Data audit": self.linked,
            "Shedding": of_shedding,
            "Tagger effects": any(analysis.has_taggers for analysis in of_shedding),
            "Reporting": any(analysis.seeding or analysis.data.layout.is_of_reporting for analysis in self.analyses),
        }
        if self.recoveries is None or self.linked is not None or self.analyses:
            self.not_run = {name: _NEEDS[name] for name in _NEEDS if not done[name]} | self.not_run
        for section in ("shedding", "reporting"):
            if self._settings[section] and section not in self._used_sections:
                warn(f"[{section}] of {NAME} is not used, since no table allows that analysis.")
        if self.linked is None and not self.analyses and self.mortality is None and self.recoveries is None:
            tables = self.inputs.programme.described()
            needs = "\n".join(f"  {name}. {text}" for name, text in self.not_run.items())
            raise DataError(
                f"These tables allow no analysis:\n{tables}\n{needs}\n"
                f"If their columns have other names, give those in {NAME}, which tagglm init drafts."
            )
