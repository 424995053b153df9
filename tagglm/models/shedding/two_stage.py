"""Shedding in stages: on separate clocks, or with a change of hazard at some time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from tagglm.core.data.errors import DataError
from tagglm.models.shedding.double_tag import DoubleTagModel


class TwoStageModel(DoubleTagModel):
    """Retention of double tags through two or more stages.

    With a clock for each stage, Q = exp(-H_ocean(t_ocean) - H_farm(t_farm)) (Chambers, Sidhu and O'Neill 2014,
    where the Weibull's β is `<stage>_rate` and λ is `<stage>_shape`). With one clock and `change_at`, the hazard
    has `early_` parameters up to that time and `late_` ones after it (Cadigan and Brattey 1999).

    Each parameter takes its own formula. Covariates in that of `rate` multiply every stage's rate alike.

    Parameters
    ----------
    formula, data, tags, counts, time_unit, permanent_mark, freq_weights, subset, missing, links
        See `DoubleTagModel`.
    time : dict or str
        The column of times in each stage, in the order of the stages, with 0 for a stage that a fish never
        entered; or one column of times at liberty, with `change_at`.
    curve : str, Curve or dict
        Exponential by default. A dict gives each stage its own.
    change_at : float or "estimate"
        When the hazard changes. If it is estimated, it is a parameter of that name.
    change_between : pair of times, optional
        Where to search for it. By default, between the 5th and 95th percentiles of the fish's times.

    Examples
    --------
    >>> import tagglm as tg
    >>> fish = {"sea": [1, 1], "pen": [0, 0.5], "both": [81, 30], "one": [18, 15]}
    >>> time, counts = {"ocean": "sea", "farm": "pen"}, {"both": "both", "one": "one"}
    >>> fit = tg.TwoStageModel.from_formula("", fish, counts=counts, time=time).fit()
    >>> fit.estimates()[["parameter", "estimate"]].round(4)
        parameter  estimate
    0  ocean_rate    0.1054
    1   farm_rate    0.2356
    """

    def configure(  # type: ignore[override]
        self,
        tags: Any = None,
        counts: Mapping[str, Any] | None = None,
        time: Any = None,
        time_unit: str | None = None,
        curve: Any = None,
        permanent_mark: bool = False,
        change_at: float | str | None = None,
        change_between: Sequence[float] | None = None,
    ) -> None:
        if time is None or (not isinstance(time, Mapping) and change_at is None):
            raise DataError(
                'TwoStageModel needs a clock for each stage, as in time={"ocean": "t_ocean", "farm": "t_farm"}; '
                'or time="column" with change_at=, a time or "estimate".'
            )
        self.configure_shedding(time, time_unit, curve, change_at, change_between)
        self.configure_response(tags, counts, permanent_mark)
