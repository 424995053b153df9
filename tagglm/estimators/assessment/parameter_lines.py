"""Parameter lines for the control file of Stock Synthesis 3.30, which takes losses and reporting rates as logits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, quoted, warn
from tagglm.estimators.assessment.constant_loss import TO_LIMIT

# A logit that stands for 0 or 1, the bound beyond it, and the furthest logit from which a free parameter starts.
_EXTREME, _BOUND, _FURTHEST_START = 15.0, 20.0, 12.0
# The code of a normal prior, a late phase, and the phase that repeats the line before.
_NORMAL, _PHASE, _MIRROR = 6, 4, -1000
_UNUSED = dict.fromkeys(["env_var", "dev_link", "dev_minyr", "dev_maxyr", "dev_PH", "Block", "Block_Fxn"], 0)


def _priors(values: Array, se: Array, upper: Array) -> tuple[Array, Array]:
    """Give the mean and standard deviation of each logit.

    Near 0 or 1 the delta method is far too wide. There the prior's 95% limit is put at the interval's inner limit,
    and its mean is no nearer to the bound than a twentieth of that limit's distance.
    """
    is_low, near = values < 0.5, np.minimum(values, 1 - values)
    limit = np.maximum(near + TO_LIMIT * se, np.where(is_low, upper, 0.0)).clip(1e-12, 0.999)
    centre = np.maximum(near, limit / 20)
    from_limit = (special.logit(limit) - special.logit(centre)) / TO_LIMIT
    delta = se / (centre * (1 - centre))
    is_sound = (centre == near) & (np.abs(delta - from_limit) < 0.2 * from_limit)
    return special.logit(centre) * np.where(is_low, 1, -1), np.where(is_sound, delta, from_limit)


def _lines(label: str, values: Array, se: Array, upper: Array, phases: Array, notes: Any = "") -> pd.DataFrame:
    """Make the lines of one kind. `phases` is 0, or else the phase by which a line mirrors another."""
    logits = np.clip(special.logit(values), -_EXTREME, _EXTREME)
    is_uncertain = (se > 0) | (upper > values + 1e-9)
    (mean, sd), is_free = _priors(values, se, upper), is_uncertain & (phases == 0)
    start = np.where(
        is_uncertain, logits.clip(np.minimum(mean, -_FURTHEST_START), np.maximum(mean, _FURTHEST_START)), logits
    )
    line = {"LO": -_BOUND, "HI": _BOUND, "INIT": start, "PRIOR": np.where(is_uncertain, mean, logits)}
    line |= {"PR_SD": np.where(is_free, sd, 1.0), "PR_type": is_free * _NORMAL}
    line |= {"PHASE": np.where(phases < 0, phases, np.where(is_free, _PHASE, -_PHASE))}
    return pd.DataFrame(line | _UNUSED | {"label": [f"{label}{k + 1}" for k in range(len(values))], "note": notes})


def _mirrors(values: Array, se: Array) -> Array:
    """Give the phase by which each group repeats an earlier group that has the same estimate, or 0."""
    keys, firsts = [f"{value:.8e} {error:.5e}" for value, error in zip(values, se, strict=True)], dict[str, int]()
    phases = np.zeros(len(keys), dtype=int)
    for k, key in enumerate(keys):
        if (first := firsts.setdefault(key, k)) < k:
            phases[k] = _MIRROR if key == keys[k - 1] else _MIRROR - first - 1
    return phases


def loss_lines(loss: pd.DataFrame, most_lost: Array) -> pd.DataFrame:
    """Make the lines of immediate loss for every group, and then those of chronic loss."""
    initial, initial_se, rate, rate_se = (
        loss[x].to_numpy() for x in ("initial_loss", "initial_loss_se", "rate", "rate_se")
    )
    if (rate >= 1).any():
        raise DataError("Stock Synthesis takes a chronic loss of under 1 a year, and this curve has more.")
    at_once = _lines("TG_loss_init_", initial, initial_se, most_lost, _mirrors(initial, initial_se + most_lost))
    chronic = _lines("TG_loss_chronic_", rate.clip(0), rate_se, 0 * rate, _mirrors(rate, rate_se))
    return pd.concat([at_once, chronic], ignore_index=True)


def reporting_lines(rates: pd.DataFrame, remark: str = "") -> pd.DataFrame:
    """Make a line for each row of `by_fleet`. Only the line before can be mirrored, as Stock Synthesis is written."""
    source, lacking = rates["source"].to_numpy(), rates["estimate"].isna().to_numpy()
    if lacking.any():
        warn(
            f"There is no reporting rate for fleet {quoted(rates['fishery'][lacking])}. Its line holds the place "
            "with a fixed rate of 0, so Stock Synthesis will expect no returns from it. If it returns tags, "
            "give its rate."
        )
    phases = _MIRROR * ((source == np.append(0, source[:-1])) & ~lacking)
    notes = [
        f"{name}{' (NO RATE: fixed at 0)' * bool(absent)}{remark}"
        for name, absent in zip(rates["fishery"], lacking, strict=True)
    ]
    values, se = (rates[name].fillna(0.0).to_numpy(dtype=float) for name in ("estimate", "se"))
    return _lines("TG_report_fleet:_", values, se, 0 * se, phases, notes)


def default_lines(label: str, fields: Sequence[float], notes: Sequence[Any]) -> pd.DataFrame:
    """Make one fixed line from its first six numbers, and a mirror of it for each further note."""
    line: dict[str, Any] = dict(zip(["LO", "HI", "INIT", "PRIOR", "PR_SD", "PR_type"], fields, strict=True))
    line |= {"PHASE": [-_PHASE, *[_MIRROR] * (len(notes) - 1)]} | _UNUSED
    return pd.DataFrame(line | {"label": [f"{label}{k + 1}" for k in range(len(notes))], "note": list(notes)})


def as_comment(text: Any) -> str:
    """Put a label on one line, so that no part of it can be read as data."""
    return " ".join(str(text).split())


def as_text(lines: pd.DataFrame) -> str:
    """Write parameter lines as the control file has them."""
    return "".join(
        " ".join(f"{x:.6g}" for x in numbers) + f" # {as_comment(f'{label} {note}')}\n"
        for *numbers, label, note in lines.itertuples(index=False)
    )
