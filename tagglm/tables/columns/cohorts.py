"""Recognising the columns of the tables from which fishing mortality is estimated."""

import pandas as pd

from tagglm.tables import names

#: The names that `attrition` reads, and the usual ways of writing each.
COHORT_COLUMNS = {
    "cohort": "cohort yearclass",
    "release_age": "releaseage ageatrelease agereleased taggingage",
    "released": f"{names.RELEASED} numberreleases noreleases",
    "year": "year recaptureyear returnyear fishingyear season",
    "fishery": "fishery fleet",
    "returned": f"{names.RETURNED} numberrecaps noreturns",
    "tags_per_fish": "tagsperfish",
    "estimate": "estimate reporting reportingrate rate",
    "se": "se stderror standarderror",
}


def standard_names(frame: pd.DataFrame, others: list[str]) -> dict[str, str]:
    """Return the renaming that gives columns the names that `attrition` reads, or the spelling of any `others`.

    >>> standard_names(pd.DataFrame(columns=["Cohort", "Age at release", "released", "TAGGER"]), ["Tagger"])
    {'TAGGER': 'Tagger', 'Cohort': 'cohort', 'Age at release': 'release_age'}
    """
    columns = names.find_each(frame, {name: names.key_of(name) for name in others} | COHORT_COLUMNS)
    return {old: new for new, old in columns.items() if new not in frame}
