"""Tag loss and reporting together, from single, double and high-reward tags released side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, listed
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.jet import log1m_exp
from tagglm.core.parameters.links import LOGIT, Parameter
from tagglm.core.parameters.quantities import Contrast, Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.corrections.shedding import Shedding
from tagglm.models.reporting.high_reward import check_high_reporting, log_released, rough_reporting
from tagglm.models.reporting.return_types import RELEASE_OF, RELEASES, ReturnTypes
from tagglm.models.shedding.base import SheddingModel


class CadiganBratteyModel(SheddingModel):
    """Reporting rates and tag loss, from the type of each return (Cadigan and Brattey 1999, equation 5).

    A release has Ms fish with one low-reward tag, Md with two and Mh with a high-reward tag. Given a return
    from it, the four types have probabilities in the ratio

        single : one : both : high  =  λ1 Ms : 2 λ1 (1 - Q) Md : λ2 Q Md : λh Mh

    in which fishing and natural mortality cancel. λ1 is the parameter `single` and λ2 is `double`. Q is the
    curve's retention, times `handling` (the paper's gamma) in the rows that `handled` selects.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`.
    counts : dict
        The columns that count returns of the types "single", "one", "both" and "high".
    kind : str
        In place of `counts`, a column with one of those four words for each return.
    released : dict
        For "single", "double" and "high", the column (or one number) of fish in the row's release and length
        class. Leave out a type that was never used.
    time, time_unit, curve, change_at, change_between
        See `DoubleTagModel` and `TwoStageModel`.
    handled : str or mask, optional
        The rows in which a tag may be lost at capture, such as ``"gear == 'gillnet'"``.
    high_reporting : float
        λh, the share of high-reward tags that are reported. The data cannot check it, and the other two
        reporting rates are in proportion to it.

    Examples
    --------
    >>> import tagglm as tg
    >>> returns = {"weeks": [10], "s": [60], "o": [12], "b": [63], "h": [20]}
    >>> fit = tg.CadiganBratteyModel.from_formula(
    ...     "",
    ...     returns,
    ...     counts={"single": "s", "one": "o", "both": "b", "high": "h"},
    ...     released={"single": 500, "double": 500, "high": 100},
    ...     time="weeks",
    ... ).fit()
    >>> fit.estimates()[["parameter", "estimate"]].round(4)
      parameter  estimate
    0    single    0.6000
    1    double    0.7000
    2      rate    0.0105
    """

    response: ReturnTypes
    condition_arguments = ("handled",)
    dispersion_method = "fletcher"
    retention_quantity = "retention_at_sea"

    def configure(
        self,
        counts: Mapping[str, Any] | None = None,
        kind: Any = None,
        released: Mapping[str, Any] | None = None,
        time: Any = None,
        time_unit: str | None = None,
        handled: Any = None,
        curve: Any = None,
        change_at: float | str | None = None,
        change_between: Sequence[float] | None = None,
        high_reporting: float = 1.0,
    ) -> None:
        self.response = ReturnTypes(counts, kind, released)
        self.high_reporting = check_high_reporting(high_reporting)
        self.configure_shedding(time, time_unit, curve, change_at, change_between, handling=True)
        handling = Parameter("handling", LOGIT, default=1.0 if handled is None else None)
        self.parameters = (Parameter("single", LOGIT), Parameter("double", LOGIT), handling, *self.parameters)
        self.scopes, self.out_of_scope = {"handling": ("handled", True)}, {"handling": 1.0}
        self.outcomes = dict.fromkeys(RELEASE_OF)
        self.inputs = self.clocks | {key: name for key, name in self.response.released.items() if isinstance(name, str)}

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        # Every type needs one tag to have stayed on, so one factor of Q cancels.
        lost = self.shedding.minus_log_retention(values, inputs)
        single, doubles = np.log(values["single"]), log_released(inputs["double"])
        return [
            single + log_released(inputs["single"]),
            single + log1m_exp(lost) + (doubles + np.log(2)),
            np.log(values["double"]) - lost + doubles,
            log_released(inputs["high"]) + np.log(self.high_reporting),
        ]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        single, one, both, high = counts.sum(axis=1)
        per_fish = counts.sum(axis=0) / np.maximum(sum(inputs[key] for key in RELEASES), 1e-300)
        at_risk = {key: float(per_fish @ inputs[key]) for key in RELEASES}
        reporting = {
            name: self.high_reporting * rough_reporting(returned, at_risk[name], high, at_risk["high"])
            for name, returned in (("single", single), ("double", one + both))
        }
        loss = float(np.log1p((one + 0.5) / (2 * both + 1)))
        shared = reporting | {"handling": np.exp(-loss / 2)}
        return [shared | start for start in self.shedding_starts(loss, counts, inputs)]

    def read_counts(self, table: Table) -> Array:
        counts = self.response.read(table)
        self.response.check(table, counts)
        return counts

    def read_inputs(self, table: Table) -> dict[str, Array]:
        return self.read_times(table) | self.response.read_released(table)

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        if which == "probabilities":
            return self.read_inputs(table) | self.read_conditions(table)
        times = self.read_times(table) if self.quantities()[which].needs_inputs else {}
        return times | self.read_conditions(table, required=which in ("lost_all", "weight"))

    def described_columns(self) -> list[Any]:
        handled = self.conditions["handled"].columns if self.conditions else []
        return list(dict.fromkeys([*super().described_columns(), *handled]))

    def check_designs(self) -> None:
        if self.formulas["handling"] != 1 and not self.conditions:
            raise DataError(
                "handling applies to the rows that handled= selects, such as handled=\"gear == 'gillnet'\". "
                'Give that; or, for a loss that all fish share, write "initial ~ 1".'
            )
        super().check_designs()

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        used = self.fish > 0
        lacking = {key: used & (self.input_values[key] == 0) for key in RELEASES}
        rows = Table(self.frame).rows
        if parameters & {"single", "double"} and lacking["high"].any():
            where = "" if lacking["high"][used].all() else f" for {rows(lacking['high'])}"
            yield (
                f"No high-reward fish were released{where}. Without them the reporting rates cannot be estimated, "
                'only the ratio of single to double, and tag loss can. Fix one at a known value, as in "double = 0.8".'
            )
        if (needs := sorted(parameters - {"single"})) and lacking["double"][used].all():
            yield f"No double-tagged fish were released, and {listed(needs)} can be estimated only from them."
        if "handling" in parameters and np.ptp(self.input_values["handled"][used]) == 0:
            yield "handled= selects every row or none, so loss at capture cannot be told from other loss."
        yield from super().explain_unidentified(parameters)

    def quantities(self) -> dict[str, Quantity]:
        return super().quantities() | {"retention_at_sea": Shedding(self.curve).quantities()["retention"]}

    def returns_of_fish_with(self, tags: int) -> Array:
        return self.weighted_counts[[(release == "double") == (tags == 2) for release in RELEASE_OF.values()]].sum(0)

    def return_distortions(self, values: Values, inputs: Mapping[str, Array]) -> tuple[Any, Any]:
        return values["single"] / values["double"], np.where(inputs.get("handled", 0.0) > 0, values["handling"], 1.0)

    def contrasts(self) -> list[Contrast]:
        single, both, _ = self.conditional_contrasts()
        return [single, both, Contrast("one", list(self.outcomes))]

    def conditional_contrasts(self) -> list[Contrast]:
        return [
            Contrast("single", ["single", "high"]),
            Contrast("both", ["single", "both", "high"]),
            Contrast("one", ["single", "one", "high"]),
        ]

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        if not isinstance(simpler, CadiganBratteyModel) or simpler.high_reporting != self.high_reporting:
            return []
        return super().reductions(simpler)

    def details(self) -> dict[str, str]:
        handled = {"Handled": self.options["handled"]} if self.conditions else {}
        return super().details() | handled | {"High reward reported": f"{self.high_reporting:g} (assumed)"}
