"""The sections of a report. Each answers one question, and has its figures and tables."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tagglm.report.analyses.analysis import ModelAnalysis
from tagglm.report.analyses.mortality import MortalityAnalysis
from tagglm.report.analyses.programme import ProgrammeAnalysis
from tagglm.report.numbers import p_phrase
from tagglm.report.prose import notes, on_models, on_mortality, on_programme, on_reporting, on_shedding
from tagglm.report.render import pictures
from tagglm.report.render.pictures import Picture
from tagglm.report.render.text_table import TextTable
from tagglm.report.studies import LEVEL


class Fold(NamedTuple):
    """A table, which is folded away under its title until it is opened or printed."""

    title: str
    table: TextTable | None
    note: str = ""
    #: Whether it lists rows of a sheet, of which only the first few are printed.
    is_listing: bool = False


class Section(NamedTuple):
    """A question, with a short `answer`. Any `details`, its tables, and all but its first figure are folded away."""

    question: str
    answer: str
    details: list[str]
    pictures: list[Picture]
    folds: list[Fold]
    cautions: Sequence[str] = ()


def _section(
    question: str, sentences: Iterable[str], figures: Iterable[Picture] = (), folds: Iterable[Fold] = (), lead: int = 2
) -> Section:
    said = list(sentences)
    shown = [fold for fold in folds if fold.table is not None and fold.table.rows]
    return Section(question, " ".join(said[:lead]), said[lead:], list(figures), shown)


def sections(programme: ProgrammeAnalysis, tables: Any, of_cross_check: Sequence[str]) -> Iterator[Section]:
    """Yield the sections of a report, with the one that matters most first. `of_cross_check` are cautions."""
    if programme.joint:
        yield from _of_joint(programme, tables["programme"])
    if (recoveries := programme.recoveries) is not None:
        own, question = (
            tables["recoveries"],
            "How many fish survive?" if recoveries.mortality is None else "How high is mortality?",
        )
        folds = [Fold("Parameters", own["estimates"]), Fold("Mortality by year", own["mortality"], notes.YEARLY)]
        folds += [
            Fold("Models compared", own["comparison"], "The model in bold is the simplest within 2 of the lowest AIC.")
        ]
        yield _section(question, on_mortality.recoveries(recoveries), [pictures.of_recoveries(recoveries)], folds)
    if programme.mortality is not None and not programme.joint:
        yield _of_attrition("How high is fishing mortality?", programme.mortality, tables["mortality"])
    named = programme.named_analyses()
    for name, analysis in named.items():
        source = f" (from {analysis.data.source.name})" if f"{analysis.subject}-2" in named else ""
        for section in _of_model(analysis, tables[name]):
            yield section._replace(question=section.question + source)
    if programme.mortality is not None and programme.joint:
        section = _of_attrition("What does attrition give, as a cross-check?", programme.mortality, tables["mortality"])
        yield section._replace(cautions=of_cross_check)
    if named or programme.joint or programme.recoveries:
        yield _of_fit(programme, tables)
    yield _of_data(programme, tables)


def _of_joint(programme: ProgrammeAnalysis, tables: Any) -> Iterator[Section]:
    each = [[*on_mortality.fishing(joint)] for joint in programme.joint]
    lead = 2 if len(each) == 1 else 1
    sentences = [text for said in each for text in said[:lead]]
    for joint, said in zip(programme.joint, each, strict=True):
        sentences += [" ".join([f"For {joint.species}:", *said[1:]])] if len(each) > 1 else said[lead:]
    folds = [Fold("Each species", tables["species"], notes.OF_SPECIES)]
    folds += [Fold("Mortality by year", tables["mortality"], notes.YEARLY), Fold("By fishery", tables["fisheries"])]
    folds.append(Fold("The other parameters of the joint model", tables["estimates"], notes.of_joint(programme.joint)))
    figures = [picture for joint in programme.joint for picture in pictures.of_joint(joint)]
    yield _section("How high is fishing mortality?", sentences, figures, folds, max(lead, len(each)))
    sentences = [*dict.fromkeys(text for joint in programme.joint for text in on_mortality.rests_on(joint))]
    figures = [picture for joint in programme.joint for picture in pictures.of_sensitivity(joint)]
    folds = [
        Fold("What is assumed, and how to change it", tables["assumptions"], "The settings are those of tagglm.toml.")
    ]
    folds.append(
        Fold("The estimate with other values", tables["sensitivity"], "It is n/a where the returns rule a value out.")
    )
    yield _section("What does F rest on?", sentences, figures, folds)


def _of_attrition(question: str, mortality: MortalityAnalysis, tables: Any) -> Section:
    folds = [
        Fold("F by cohort and age", tables["fishing"], notes.of_attrition(mortality)),
        Fold("What attrition assumes", tables["assumptions"]),
        Fold(
            "F under other assumptions",
            tables["scenarios"],
            "An F is n/a where more fish were caught than could be alive.",
        ),
        Fold(
            "Where the variance comes from",
            tables["shares"],
            "Tagging more fish lessens only the variance of sampling.",
        ),
        Fold("For a stock assessment: tag loss", tables["loss"], notes.of_hand_over(mortality)),
        Fold("For a stock assessment: reporting", tables.get("reporting")),
    ]
    sentences = [*on_programme.fishing(mortality), *on_programme.uncertainty(mortality)]
    return _section(question, sentences, [pictures.of_attrition(mortality)], folds)


def _of_model(analysis: ModelAnalysis, tables: Any) -> Iterator[Section]:
    layout, model = analysis.data.layout, analysis.fit.model
    subject = "reporting" if layout.has_rewards else "reporting or shedding" if layout.has_return_types else "shedding"
    covariates = [*on_models.covariates(analysis, subject)]
    folds = [
        Fold(f"Parameters of {analysis.subject}", tables["estimates"], notes.of_estimates(analysis)),
        Fold(f"Models of {analysis.subject} compared", tables["comparison"], notes.of_comparison(analysis)),
    ]
    terms = Fold(f"Tests of what {subject} depends on", tables["terms"], notes.of_terms(analysis))
    if (seeding := analysis.seeding) is not None:
        of_cages = [Fold("Rates by season", tables["seeding"]["rates"], notes.of_seeding(seeding))]
        of_cages.append(
            Fold("W, the fish that a return stands for, in each group of cages", tables["seeding"]["groups"])
        )
        figures = [pictures.of_seeding(seeding)]
        yield _section("How many seeded tags are reported?", on_reporting.seeded_rates(seeding), figures, of_cages)
    if layout.is_of_reporting:
        plot = Picture("The share of caught tags that are reported.", analysis.fit.plot_reporting)
        sentences = [*on_reporting.rates(analysis), *(covariates if analysis.selection.tests else [])]
        figures = [] if on_reporting.is_unknown(analysis) else [plot]
        yield _section("How many tags are reported?", sentences, figures, [*folds, terms])
    if layout.has_rewards and analysis.top_reward is not None:
        yield _section("Was the top reward high enough?", on_reporting.top_reward(analysis))
    elif not (layout.has_rewards or analysis.brief):
        shed = Fold("Tags shed before capture" if model.conditions else "Tags shed", tables["shed"])
        of_shedding = [shed, *([] if layout.is_of_reporting else folds)]
        yield _section(
            "How fast are tags shed?", on_shedding.speed(analysis), pictures.of_shedding(analysis), of_shedding
        )
    if analysis.one_stage is not None:
        yield _section("Do the stages differ?", on_shedding.stages(analysis))
    if analysis.selection.tests and not layout.is_of_reporting:
        yield _section("What does shedding depend on?", covariates, folds=[terms])
    if (league := analysis.league) is not None:
        yield _section("How much do taggers differ?", on_shedding.taggers(league), [pictures.of_league(league)])
    if analysis.lost is not None:
        said = on_shedding.both_lost(analysis.lost.iloc[0], model.formulas.get("dependence", 1) == 1)
        together = Fold("If the two tags tend to go together", tables["sensitivity"], notes.DEPENDENCE)
        yield _section("How many fish lost both tags?", said, folds=[together])


def _of_fit(programme: ProgrammeAnalysis, tables: Any) -> Section:
    results: list[tuple[bool, str]] = []
    for joint in programme.joint:
        results += [(on_mortality.misfits(joint) and not k, text) for k, text in enumerate(on_mortality.checks(joint))]
    tests = [joint.check for joint in programme.joint] + [x.test for item in programme.analyses for x in item.checks]
    if programme.recoveries is not None and (test := programme.recoveries.check) is not None:
        verdict = "depart from" if test.pvalue < LEVEL else "agree with"
        results.append((False, f"The recoveries {verdict} their model ({p_phrase(test.pvalue)})."))
        tests.append(test)
    figures, folds = list[Picture](), list[Fold]()
    for name, analysis in programme.named_analyses().items():
        whose = on_models.of_model(programme, analysis)
        results += on_models.checks(analysis, whose)
        figures += pictures.of_residuals(analysis)
        folds.append(Fold(f"Checks of the fit{whose}", tables[name]["checks"]))
        folds.append(Fold(f"The mean estimate{whose} in each bin, when the bins may differ", tables[name]["bins"]))
        folds.append(Fold("The test with other numbers of bins", tables[name]["bin_counts"], notes.BIN_COUNTS))
    made = [test for test in tests if test is not None]
    failed = sum(test.pvalue < LEVEL for test in made)
    answer = "Not fully. The cautions say which checks failed." if failed else "Yes, as far as can be tested."
    # A check that failed is among the cautions.
    passed = [text for has_failed, text in results if not has_failed]
    question = "Do the models fit?" if len(programme.analyses) + len(programme.joint) > 1 else "Does the model fit?"
    return _section(question, [answer if made else "That cannot be tested.", *passed], figures, folds, lead=1)


def _of_data(programme: ProgrammeAnalysis, tables: Any) -> Section:
    folds = [Fold("The tables read", tables["tables"])]
    sentences = [] if programme.linked is None else [*on_programme.rows(programme.linked)]
    if (audit := tables["audit"]) is not None:
        folds += [Fold("Data audit", audit["counts"], notes.AUDIT), Fold("Rules", audit["rules"])]
        folds.append(Fold("The recaptures across the row, as they are written", audit["occasions"]))
        for listing in audit["listings"]:
            more = f"There are {listing.more:,} more, which --export writes to audit.csv." if listing.more else ""
            folds.append(Fold(listing.title, listing.table, more, is_listing=True))
        folds.append(Fold("Columns of the sheets", audit["columns"], notes.SHEET_COLUMNS))
    for name, analysis in programme.named_analyses().items():
        read, fitted = len(analysis.data.source.frame), len(analysis.fit.model.frame)
        counted = f"For {analysis.subject}, {read:,} rows were read and {fitted:,} fitted."
        sentences += [] if analysis.data.is_linked else [counted]
        folds.append(
            Fold(f"Columns for {analysis.subject}", tables[name]["columns"], counted * analysis.data.is_linked)
        )
        folds += [Fold("Columns of the cages", tables[name]["seeding"]["columns"])] if analysis.seeding else []
    if programme.recoveries is not None:
        sentences.append(f"All {len(programme.recoveries.table.source.frame):,} rows of the recoveries are used.")
        folds.append(Fold("Columns of the recoveries", tables["recoveries"]["columns"]))
    return _section("Which rows are used?", sentences or ["Every row of the tables is used."], folds=folds)
