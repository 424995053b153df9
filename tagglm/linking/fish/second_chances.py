"""Noticing that fish are let go with their tags on, and so have further chances to be reported."""

import numpy as np
import pandas as pd

from tagglm.core.data.errors import CalibrationWarning, warn

# Reporting from rewards is doubted once this share of the unreported fish would be reported at a later capture.
_REPORTED_LATER = 0.04
#: How the warning about second chances to report a tag begins.
SECOND_CHANCES = "Many fish are let go. One that is not reported and keeps its tag"


def has_second_chances(releases: pd.DataFrame, fish: pd.DataFrame) -> bool:
    """Whether enough fish go free with their tags, and are caught again, to bias reporting rates from rewards."""
    let_go = fish["let_go"].astype(float)
    if not (let_go == 1).any():
        return False
    left_on = 1 - np.nan_to_num(fish["clipped"].astype(float)[let_go == 1].mean())
    caught_again = releases["returned"][releases["reward"] == releases["reward"].max()].mean()
    return bool(let_go.mean() * left_on * caught_again > _REPORTED_LATER)


def warn_of_second_chances(releases: pd.DataFrame, fish: pd.DataFrame) -> None:
    if has_second_chances(releases, fish):
        warn(
            f"{SECOND_CHANCES} may be reported at a later capture, so "
            "reporting rates from the rewards alone can be too high. The joint model, ProgrammeModel, allows for that "
            "if it knows the share of tags that are cut off.",
            CalibrationWarning,
        )
