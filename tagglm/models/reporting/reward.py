"""Reporting rates from tags with different rewards."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn
from tagglm.core.data.table import Table, column_list
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.sets import EXPOSURE, REFERENCE, SetLikelihood
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.model.base import BaseModel
from tagglm.core.parameters.links import LOGIT, Parameter
from tagglm.core.parameters.quantities import Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.models.base import TagModel
from tagglm.models.reporting.high_reward import check_high_reporting, log_released, rough_reporting

# Columns that change a fish's chance of being returned, whatever its reward, with the reason why.
_MUST_MATCH = {
    "tags_per_fish": "A fish with two tags is likelier to keep one, which would be mistaken for better reporting.",
    "release_year": "Fish of different years are not equally likely to be caught, which can bias the reporting rates.",
}


class RewardModel(TagModel):
    """The reporting rate at each reward, from a table with a row for each release group and reward.

    The fish of one group are equally likely to be caught, whatever their tags. So a return from the group is
    from row k with probability λk Nk / Σ λj Nj, where N fish were released and λ is `reporting`. The design
    of `reporting` is built from the rows that are not `certain`.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`. ``reporting ~ C(reward)`` gives each reward a rate; ``reporting ~ reward`` is a curve.
    released, returned : str
        The columns that count each row's fish. By default they have those names.
    by : str or list of str, optional
        The columns that tell the release groups apart. Without it the table is one group.
    certain : str or mask
        The rows whose tags are taken as always reported, such as ``"reward == 100"``.
    high_reporting : float
        The share of those tags that are reported. The data cannot estimate it, and every other rate is in
        proportion to it. `top_reward_test` looks for signs that it is below 1.

    Examples
    --------
    >>> import tagglm as tg
    >>> tags = {"reward": [0, 20, 100], "released": [4000, 500, 200], "returned": [240, 60, 40]}
    >>> fit = tg.RewardModel.from_formula("reporting ~ C(reward)", tags, certain="reward == 100").fit()
    >>> fit.predict().round(4)
    array([0.3, 0.6, 1. ])
    """

    condition_arguments = ("certain",)
    dispersion_method = "fletcher"

    def configure(
        self,
        released: Any = None,
        returned: Any = None,
        by: Any = None,
        certain: Any = None,
        high_reporting: float = 1.0,
    ) -> None:
        released, returned = "released" if released is None else released, "returned" if returned is None else returned
        if not all(isinstance(name, str) for name in (released, returned)) or released == returned:
            raise DataError("RewardModel needs released= and returned=, the two columns that count each row's fish.")
        if certain is None:
            raise DataError(
                'RewardModel needs certain=, the tags taken as always reported, as in certain="reward == 100". '
                "Returns alone give only the ratios of reporting rates."
            )
        self.by = column_list(by)
        self.high_reporting = check_high_reporting(high_reporting)
        self.parameters = (Parameter("reporting", LOGIT),)
        self.scopes, self.out_of_scope = {"reporting": ("certain", False)}, {"reporting": self.high_reporting}
        self.outcomes = {"returned": returned}
        self.inputs = {EXPOSURE: released}

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        reporting = np.where(inputs["certain"] > 0, np.log(self.high_reporting), np.log(values["reporting"]))
        return [reporting + log_released(inputs[EXPOSURE])]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        kinds = (inputs["certain"] == 0, inputs["certain"] > 0)
        totals = [float(values[rows].sum()) for rows in kinds for values in (counts[0], inputs[EXPOSURE])]
        return [{"reporting": self.high_reporting * rough_reporting(*totals)}]

    def likelihood_class(self) -> type[Likelihood]:
        return SetLikelihood

    def other_columns(self) -> list[Any]:
        return self.by

    def read_counts(self, table: Table) -> Array:
        released, returned = self.inputs[EXPOSURE], self.outcomes["returned"]
        counts = table.counts(returned)
        remedy = "A tag that was never released cannot be returned. Correct one of the two columns."
        table.require(returned, counts <= table.counts(released), f'at most "{released}"', remedy)
        return counts[None]

    def read_inputs(self, table: Table) -> dict[str, Array]:
        weighted = self.weights_column is not None and self.weights_column in table.frame
        weights = table.non_negative(self.weights_column) if weighted else 1.0
        return {UNIT: table.groups(self.by), EXPOSURE: table.non_negative(self.inputs[EXPOSURE]) * weights}

    def read_conditions(self, table: Table, required: bool = True) -> dict[str, Array]:
        conditions = super().read_conditions(table, required)
        return conditions | {REFERENCE: conditions["certain"]} if conditions else {}

    def inputs_for(self, which: str, table: Table) -> dict[str, Array]:
        return super().inputs_for(which, table) | self.read_conditions(table, required=False)

    def reward_column(self) -> Any:
        """Name the column of rewards: the one that `certain` tests, if it holds amounts. Otherwise return None."""
        columns, table = self.conditions["certain"].columns, Table(self.frame)
        if len(columns) == 1 and table.is_numeric(columns[0]) and not set(table.levels(columns[0])[1]) <= {0, 1}:
            return columns[0]
        return None

    def described_columns(self) -> list[Any]:
        return list(dict.fromkeys([*self.conditions["certain"].columns, *self.by, *self.covariates]))

    def prepare(self) -> None:
        certain, sets = self.input_values["certain"] > 0, self.structure.units
        used, condition = self.fish > 0, f'certain="{self.options["certain"]}"'
        if not (certain & used).any() or certain[used].all():
            raise DataError(
                f"{condition} selects {'every' if certain[used].all() else 'no'} row of the groups that have returns."
                "\nIt must pick out the tags of the highest reward, with which the others are compared."
            )
        compared = (np.bincount(sets, used) > 1)[sets]
        mixed = np.bincount(sets, certain & used) * np.bincount(sets, ~certain & used) > 0
        if not mixed.any():
            raise DataError(
                f"No group of {quoted(self.by)} has both rows with {condition} and rows without, so there is nothing "
                "to compare.\nby= must name the release groups alone, and not the reward."
            )
        if (alone := used & ~compared).any():
            warn(
                f"{Table(self.frame).rows(alone)} had no other reward in their release group, and so say nothing of "
                "reporting.",
                DataWarning,
            )
        self._warn_of_unlike_fish()

    def _warn_of_unlike_fish(self) -> None:
        """Warn if a release group mixes fish that would be returned at different rates even with one reward."""
        columns = [column for column in _MUST_MATCH if column in self.frame and column not in self.covariates]
        kinds = self.frame.loc[self.fish > 0, columns].groupby(self.structure.units[self.fish > 0]).nunique()
        if mixed := [column for column in columns if (kinds[column] > 1).any()]:
            reasons = " ".join(_MUST_MATCH[column] for column in mixed)
            warn(
                f"Fish that differ in {quoted(mixed)} are compared as one release group. {reasons} To compare like "
                f"with like, give by={[*self.by, *mixed]}.",
                DataWarning,
            )

    def explain_unidentified(self, parameters: set[str]) -> Iterator[str]:
        sets, used = self.structure.units, self.fish > 0
        lacking = used & (np.bincount(sets, self.input_values["certain"] * used) == 0)[sets]
        if lacking.any():
            yield (
                f"The release groups of {Table(self.frame).rows(lacking)} have no certain tags, so they give only "
                "ratios of reporting rates. Use a formula that shares their rates with other groups."
            )

    def quantities(self) -> dict[str, Quantity]:
        standard, shares = super().quantities(), Quantity(self.log_weights, LOGIT, ["reporting"], is_cell_share=True)
        return {"reporting": standard["reporting"]} | standard | {"probabilities": shares}

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        same = isinstance(simpler, RewardModel) and simpler.high_reporting == self.high_reporting
        return [Reduction()] if same else []

    def details(self) -> dict[str, str]:
        return {
            "Release groups": self.structure.describe(self.by),
            "Certain": self.options["certain"],
            "High reward reported": f"{self.high_reporting:g} (assumed)",
        }
