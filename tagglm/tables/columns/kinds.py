"""The kinds of table that a programme has, and telling those that are ready for a model by their columns."""

import warnings

import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.tables import names
from tagglm.tables.columns.cohorts import COHORT_COLUMNS
from tagglm.tables.columns.layout import Layout
from tagglm.tables.columns.recognise import recognise
from tagglm.tables.columns.recoveries import recovery_columns

KINDS = {
    "releases": "the release sheet",
    "recaptures": "the recapture sheet",
    "tag_rewards": "rewards by tag number",
    "double_tags": "returns of double-tagged fish",
    "single_tags": "a retention trial of single tags",
    "return_types": "returns of single, double and high-reward tags",
    "rewards": "releases and returns by reward",
    "cages": "seeded cages",
    "recoveries": "yearly recoveries",
    "cohort_releases": "releases by cohort",
    "cohort_returns": "returns by cohort",
    "reporting_rates": "reporting rates",
    "natural_mortality": "natural mortality by age",
}
#: The kinds that a release sheet or a recapture sheet can be mistaken for, since it too may count tags.
OF_FISH = ("double_tags", "single_tags", "return_types")
MORTALITY_NAMES = "naturalmortality m estimate"


def tidy_layout(frame: pd.DataFrame) -> Layout | None:
    """Return what the columns of a table hold if it is ready for a model, and otherwise None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They come again if it is used.
        try:
            return recognise(frame, Layout(freq_weights=next(iter(names.find(frame, names.TOTALS)), None)))
        except DataError:
            return None


def ready_kind(name: str, frame: pd.DataFrame) -> str | None:
    """The key of `KINDS` of a table that a model can take as it stands.

    >>> ready_kind("m.csv", pd.DataFrame({"Age": [1, 2], "M": [0.3, 0.2]}))
    'natural_mortality'
    """
    roles = names.find_each(frame, COHORT_COLUMNS).keys()
    if {"cohort", "release_age"} <= roles and roles & {"released", "returned"}:
        return "cohort_returns" if {"year", "returned"} <= roles else "cohort_releases"
    seeding = names.find(frame, "seeded planted nseeded cage cageid cageno towcage") or "cage" in names.key_of(name)
    if seeding and names.find(frame, f"{names.RETURNED} noreturned"):
        return "cages"
    if {"released", "returned"} <= roles and names.find(frame, names.REWARD):
        return "rewards"
    if recovery_columns(frame) is not None:
        return "recoveries"
    if (layout := tidy_layout(frame)) is not None:
        return "return_types" if layout.has_return_types else "single_tags" if layout.is_of_one_tag else "double_tags"
    if names.find(frame, "age") and names.find(frame, "naturalmortality m"):
        return "natural_mortality"
    is_of_reporting = "report" in names.key_of(name) or names.find(frame, "reporting reportingrate")
    return "reporting_rates" if "estimate" in roles and is_of_reporting else None
