"""Recognising the columns of a table of seeded cages."""

import pandas as pd

from tagglm.core.data.errors import DataError, quoted
from tagglm.tables import names

#: For each argument of `reporting_rates`, and for the groups of the shedding fit: usual names, and what it is.
ROLES = {
    "seeded": (f"seeded planted nseeded notagged {names.RELEASED}", "fish seeded"),
    "returned": (f"{names.RETURNED} noreturned", "fish returned"),
    "by": ("season year", "season"),
    "cage": ("cage cageid cageno cagenumber towcage pen", "cage"),
    "tags_per_fish": ("tagsperfish tags ntags", "tags put on each fish"),
    "total_cages": ("totalcages cagesinseason", "all the cages of the season"),
    "fish": ("fish fishincage", "all the fish in the cage"),
    "total_fish": ("totalfish fishinseason", "all the fish of the season"),
    "group": ("sheddinggroup", "group whose W the cage takes"),
}


def recognise_cages(frame: pd.DataFrame) -> dict[str, str]:
    """Return the column of a table of seeded cages that has each role, for the roles that have one.

    >>> recognise_cages(pd.DataFrame(columns=["Year", "No. Tagged", "No. Returned"]))
    {'seeded': 'No. Tagged', 'returned': 'No. Returned', 'by': 'Year'}
    """
    columns = names.find_each(frame, {role: keys for role, (keys, _) in ROLES.items()})
    if absent := [role for role in ("seeded", "returned") if role not in columns]:
        raise DataError(
            f"No column is named {quoted(absent)}. The first row names {quoted(frame.columns, 20)}.\n"
            "Rename the columns that count the fish seeded and returned."
        )
    return columns
