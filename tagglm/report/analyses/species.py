"""The main estimates of one species, all from its own joint model."""

import warnings

import numpy as np
import pandas as pd

from tagglm.core.data.errors import TagglmWarning
from tagglm.report.analyses.joint import JointAnalysis
from tagglm.report.numbers import share_with_limits

_COLUMNS = ["estimate", "lower", "upper"]


def main_estimates(joint: JointAnalysis) -> pd.DataFrame:
    """Give the share of tags `shed` in a year, the share `reported` without a high reward, and the mean mortality.

    A share that the joint model took from outside is NaN.
    """
    model = joint.fit.model
    rows, fish = model.design_frame.assign(years=1.0), model.design_fish
    shares = pd.DataFrame(np.nan, ["shed", "reported"], _COLUMNS)
    if model.shedding_source is None and {"initial", "rate"} & set(model.designs):
        shares.loc["shed"] = 1 - _mean_share(joint, rows, fish, "retention")[[0, 2, 1]]
    if model.given_rates is None and "reporting" in model.designs and (low := ~model.is_certain).any():
        shares.loc["reported"] = _mean_share(joint, rows[low], fish[low], "reporting")
    return pd.concat([shares, joint.overall[_COLUMNS]])


def _mean_share(joint: JointAnalysis, rows: pd.DataFrame, fish: np.ndarray, which: str) -> np.ndarray:
    """Average a share over the fish, and give the mean with its two limits."""
    weights = fish / fish.sum()
    with warnings.catch_warnings(action="ignore", category=TagglmWarning):  # The cautions have the fit's doubts.
        prediction = joint.fit.get_prediction(rows, which)
        mean = weights @ prediction.summary_frame()[_COLUMNS].to_numpy()
        se = float(np.linalg.norm(weights @ np.nan_to_num(prediction.cov_root())))
    # At a boundary there is no standard error, and the mean of the rows' own limits is wide enough.
    is_inside = se > 0 and 0 < mean[0] < 1 and not joint.fit.boundary
    return np.array([*share_with_limits(mean[0], se).values()]) if is_inside else mean
