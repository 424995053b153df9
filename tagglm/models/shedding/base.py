"""What every model with a retention curve shares: its clocks, parameters, starting values and nesting."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, TagglmWarning, listed, quoted, warn
from tagglm.core.data.table import Table
from tagglm.core.model.base import BaseModel
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.links import LOG, LOGIT, Parameter
from tagglm.core.parameters.quantities import Kink, Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.corrections.shedding import Shedding, Stage
from tagglm.curves import Change, Curve, Exponential, Weibull
from tagglm.curves.checks import check_curve
from tagglm.models.base import TagModel
from tagglm.models.shedding.clocks import read_clocks
from tagglm.models.shedding.tag_response import Response


def _refuse_hazard(values: Values, inputs: Mapping[str, Array]) -> Any:
    raise DataError(
        "This model has no hazard: it has no time at liberty, or a formula makes a parameter change with that "
        "time. Look at the retention instead."
    )


class SheddingModel(TagModel):
    """A model in which tags are shed. With a clock for each stage, the input "time" is their sum."""

    #: Where the table records the outcomes. Each model sets it in `configure`.
    response: Response
    _always_initial = False

    def configure_shedding(
        self,
        time: Any,
        time_unit: str | None,
        curve: Any,
        change_at: Any = None,
        change_between: Any = None,
        handling: bool = False,
    ) -> None:
        """Set `shedding`, with its `parameters` and `inputs`."""
        curve = curve or ("exponential" if self._always_initial else None)
        curves, self.clocks, self.time_unit = read_clocks(time, time_unit, curve, change_at, change_between)
        self.inputs, self.has_stages = dict(self.clocks), isinstance(curves, dict)
        self.shedding = shedding = Shedding(curves, self.tags_on_each, handling)
        initial = Parameter("initial", LOGIT, default=1.0 if shedding.parameters and not self._always_initial else None)
        shared = [Parameter("rate", LOG, 1.0, shedding.rates)] if shedding.rates and self._has_many_rates else []
        self.parameters = (initial, *shedding.parameters, *shared)

    @property
    def _has_many_rates(self) -> bool:
        return len(self.shedding.rates) > 1 or self.has_stages

    @property
    def curve(self) -> Any:
        """The retention curve, or a dict that has the curve of each stage."""
        return dict(self.shedding.stages) if self.has_stages else self.shedding.stages[0].curve

    @property
    def has_hazard(self) -> bool:
        """Whether the curve alone says how retention changes with time."""
        return bool(self.clocks) and not set(self.clocks.values()) & set(self.covariates)

    def response_columns(self) -> list[Any]:
        return self.response.columns

    def read_counts(self, table: Table) -> Array:
        return self.response.read(table)

    def write_counts(self, frame: pd.DataFrame, counts: Array) -> None:
        self.response.write(frame, counts)

    def read_times(self, table: Table) -> dict[str, Array]:
        """Each clock, and the whole time at liberty."""
        remedy = "A fish cannot be caught before its release. Check the dates of those rows."
        times = {key: table.non_negative(name, remedy) for key, name in self.clocks.items()}
        return times | {"time": np.sum(list(times.values()), axis=0)} if self.has_stages else times

    def read_inputs(self, table: Table) -> dict[str, Array]:
        return self.read_times(table)

    def described_columns(self) -> list[Any]:
        return list(dict.fromkeys([*self.clocks.values(), *self.covariates]))

    def prepare(self) -> None:
        def settled(stage: Stage) -> Stage:
            time = self.input_values.get(stage.prefixed("time"))
            if time is None:
                return stage
            check_curve(curve := stage.curve.for_times(time, self.fish), time)
            return stage._replace(curve=curve)

        before, self.shedding.stages = self.shedding.stages, [settled(stage) for stage in self.shedding.stages]
        if before != self.shedding.stages:
            self.options["curve"] = self.curve

    def kink(self) -> Kink | None:
        curve = self.curve
        if not (isinstance(curve, Change) and "change_at" in self.designs):
            return None
        if self.designs["change_at"].factors:
            raise DataError("change_at takes no covariates: all fish share one change point. Remove its formula.")
        return Kink("change_at", curve.places(self.input_values["time"], self.fish))

    def shedding_starts(self, loss: float, counts: Array, inputs: Mapping[str, Array]) -> list[dict[str, Any]]:
        """Starting values, given that -log Q is about `loss` for a typical fish."""
        if not self.shedding.parameters:
            return [{"initial": np.exp(-loss)}]
        at_once, fish = 0.5 if "initial" in self.designs else 0.0, counts.sum(axis=0)
        share = (1 - at_once) * loss / len(self.shedding.stages)
        by_stage = []
        for stage in self.shedding.stages:
            time = inputs[stage.prefixed("time")]
            entered = fish * (time > 0) if stage.name else fish
            typical = float(np.average(time, weights=entered)) if entered.any() else 0.0
            starts = stage.curve.starts(typical or 1.0, share)
            by_stage.append([{stage.prefixed(name): value for name, value in start.items()} for start in starts])
        shared = {"initial": np.exp(-at_once * loss), "rate": 1.0}
        return [
            shared | {name: value for starts in by_stage for name, value in starts[k % len(starts)].items()}
            for k in range(max(map(len, by_stage)))
        ]

    def _weibull_prefixes(self) -> Iterator[str]:
        for stage in self.shedding.stages:
            if isinstance(stage.curve, Weibull):
                yield stage.prefixed("")
            elif isinstance(stage.curve, Change) and isinstance(stage.curve.curve, Weibull):
                yield from (stage.prefixed("early_"), stage.prefixed("late_"))

    def check_designs(self) -> None:
        for rate, shape in ((f"{prefix}rate", f"{prefix}shape") for prefix in self._weibull_prefixes()):
            if shape in self.designs.random.parameters:
                warn(f"With a random effect on {shape}, the fit depends on the unit of time. Choose it with care.")
            if shape in self.designs and rate in self.designs:
                scaling = [self.designs[name] for name in self.designs.behind([rate])]
                in_rate, of_shape = [d.meaning(term) for d in scaling for term in d.terms], self.designs[shape]
                lacking = [
                    t.name() for t in of_shape.terms if t.factors and not any(of_shape.meaning(t) <= r for r in in_rate)
                ]
                if lacking:
                    warn(
                        f"{shape} has the term {quoted(lacking)} and {rate} does not, so the fit depends on the "
                        f"unit of time. Add it to the formula of {rate}."
                    )

    def explain_impossible(self, rows: Array) -> str:
        if self.formulas["initial"] == 1 and self.clocks and not self.input_values["time"][rows].any():
            return (
                f"Those fish had lost a tag when {' + '.join(f'{quoted([name])}' for name in self.clocks.values())} "
                'was 0, and the curve has no immediate loss. Add "initial ~ 1" to the formula, or correct the times.'
            )
        fixed = [p.name for p in self.parameters if p.name in self.designs.fixed and not p.scales]
        return f"Free a fixed parameter ({listed(fixed)}), or correct those rows."

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        for stage in self.shedding.stages if self.clocks else []:
            time, column = self.input_values[stage.prefixed("time")][self.fish > 0], self.clocks[stage.prefixed("time")]
            unidentified = {stage.prefixed(parameter.name) for parameter in stage.curve.parameters} & parameters
            if unidentified and stage.name and len(np.unique(time[time > 0])) < len(stage.curve.parameters):
                yield (
                    f'"{column}" has {"only one value" if time.any() else "no value"} above zero, which is too '
                    f"little for the {stage.name} stage's curve. Simplify it, or fix its parameters."
                )
            elif unidentified and (last := max(stage.curve.jumps(), default=-np.inf)) >= time.max():
                yield (
                    f'The hazard changes at {last:g}, and "{column}" is at most {time.max():g}, so no fish lived '
                    "beyond that. Check its unit, or move the change."
                )

    def explain_ridge(self) -> str:
        if self.clocks and np.ptp(self.input_values["time"][self.fish > 0]) == 0:
            return "Every fish has the same time at liberty, which gives one point of a curve. Fit one parameter."
        return (
            "Other values fit equally well: a group may have only one time at liberty, or another parameter "
            "may be at a boundary that leaves this one no effect. Simplify the formula, or fix a parameter."
        )

    def explain_doubts(self, optimum: Optimum) -> Iterator[tuple[str, type[Warning]]]:
        if (kink := self.likelihood.kink) is not None:
            ends = kink.places[[0, -1]]
            if np.isclose(self.likelihood.kink_at(optimum.theta), ends, rtol=1e-9, atol=0).any():
                yield (
                    f"change_at is at an end of the range searched, {ends[0]:.4g} to {ends[1]:.4g}. There may be no "
                    "change, or one outside that range: test it with lr_test, or widen change_between=.",
                    TagglmWarning,
                )

    def quantities(self) -> dict[str, Quantity]:
        quantities = self.shedding.quantities() | super().quantities()
        if not self.has_hazard:
            quantities["hazard"] = quantities["hazard"]._replace(function=_refuse_hazard)
        return quantities

    def jumps(self) -> tuple[float, ...]:
        return () if self.has_stages else self.curve.jumps()

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        if not isinstance(simpler, SheddingModel):
            return []
        stages, simpler_stages = self.shedding.stages, simpler.shedding.stages
        if [stage.name for stage in stages] == [stage.name for stage in simpler_stages]:
            ways = (_in_stage(a, b.curve, b) for a, b in zip(stages, simpler_stages, strict=True))
            return [_joined(*way) for way in product(*ways)]
        if simpler.has_stages:
            return []
        # One clock is either that of one stage, while the others shed nothing, or the sum of them all.
        (single,), ways_found = simpler_stages, []
        for stage in stages:
            if self.clocks[stage.prefixed("time")] == simpler.clocks.get("time") or not single.curve.parameters:
                others = [
                    other.prefixed(name)
                    for other in stages
                    if other != stage
                    for name in other.curve.scaling_parameters()
                ]
                rest = Reduction(dict.fromkeys(others, 0.0), inputs={stage.prefixed("time"): "time"})
                ways_found += [_joined(way, rest) for way in _in_stage(stage, single.curve, single)]
        if type(single.curve) is Exponential:
            ways_found += [
                _joined(*way) for way in product(*(_in_stage(stage, single.curve, single) for stage in stages))
            ]
        return ways_found

    def form_name(self) -> str:
        return self.shedding.name

    def binned_parameter(self) -> str:
        rates = self.shedding.rates
        if all(self.formulas[name] == 0 for name in rates):
            return "initial"
        return "rate" if self._has_many_rates else rates[0]

    def details(self) -> dict[str, str]:
        lines = {"Curve": self.shedding.name}
        if self.clocks:
            lines["Time"] = ", ".join(map(str, self.clocks.values()))
            if self.time_unit not in (None, lines["Time"]):
                lines["Time"] += f" ({self.time_unit})"
        return lines


def _in_stage(stage: Stage, curve: Curve, simpler: Stage) -> list[Reduction]:
    """How a stage's curve becomes that of a simpler model's stage, in the two models' own names."""
    ways = []
    for way in stage.curve.reductions(curve):
        if way.renamed and stage.name:  # Immediate loss is the whole fish's, so no one stage can stand for it.
            continue
        tied = way.tied or {parameter.name: parameter.name for parameter in curve.parameters}
        fixed = {stage.prefixed(name): value for name, value in way.fixed.items()}
        ways.append(Reduction(fixed, way.renamed, {stage.prefixed(a): simpler.prefixed(b) for a, b in tied.items()}))
    return ways


def _joined(*ways: Reduction) -> Reduction:
    return Reduction(
        *({key: value for part in parts for key, value in part.items()} for parts in zip(*ways, strict=True))
    )
