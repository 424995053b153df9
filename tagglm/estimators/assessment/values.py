"""The tag loss and reporting rates of placed fish, from a joint model or from a shedding fit and outside rates."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.cells import first_rows
from tagglm.core.data.errors import DataError, quoted, warn
from tagglm.core.data.table import Table, column_named
from tagglm.corrections.at_liberty import shedding_columns
from tagglm.corrections.lookup import Borrow
from tagglm.corrections.published import as_shedding
from tagglm.estimators.assessment.constant_loss import POOR, TO_LIMIT, ConstantLoss, constant_loss, tagged_share
from tagglm.estimators.assessment.fleets import EVERY, STATISTICS, by_fleet, name_key, other_keys, rates_table
from tagglm.estimators.assessment.placing import Placing
from tagglm.estimators.mean_reporting import mean_rate
from tagglm.linking.fish.linked import Linked
from tagglm.models.programme.cells import at_report
from tagglm.models.programme.defaults import OF_CAPTURE, OF_TIME
from tagglm.models.programme.model import ProgrammeModel
from tagglm.models.programme.reports import read_histories

#: The key of the rates that says whether they are for fish with the high reward.
HIGH = "high_reward"
_BINS, _MIXING_DAYS = 20, 90


def histories_of(linked: Linked, fit: Any, cuts: Any = None, youngest: int | None = None) -> pd.DataFrame:
    """Give a row for each fish released. Its age is from `cuts`, or else from the sheet, or else from a joint fit."""
    if not isinstance(linked, Linked):
        raise DataError(f"Give the linked sheets first, from tagglm.read_programme, not {type(linked).__name__}.")
    fish, model = read_histories(linked, cuts, youngest), getattr(fit, "model", None)
    if "release_age" not in fish and isinstance(model, ProgrammeModel) and "release_age" in model.frame:
        return fish.assign(release_age=model.frame["release_age"])
    return fish


class Values:
    """What a fit says of the fish in a `Placing`, from which it leaves out those that the fit cannot describe."""

    def __init__(self, fit: Any, reporting: Any, placing: Placing) -> None:
        model = getattr(fit, "model", None)
        self._fit, self._placing, self._joint = fit, placing, model if isinstance(model, ProgrammeModel) else None
        if self._joint is None and reporting is None:
            raise DataError(
                "Give reporting=, the reporting rate or a table of rates by fishery. Only the fit of a ProgrammeModel "
                "has rates of its own."
            )
        if not getattr(fit, "converged", True):
            raise DataError("The fit did not converge, so its values cannot be handed over. Simplify it.")
        if fit is None:
            warn("There is no fit of shedding, so the files say that no tag is lost. That makes F too low if some are.")
        self._given = None if reporting is None else rates_table(reporting)
        self._shedding = as_shedding(fit if self._joint is None else self._joint.shedding_source or fit)
        self.end = None if self._joint is None else self._joint.options["end"]
        days = _MIXING_DAYS if self._joint is None else self._joint.mixing_days
        self.mixing_periods = math.ceil(days / 366 * placing.periods_per_year)
        if self._joint is not None:
            fish, fitted = placing.fish, self._joint.frame
            if fitted["release_date"].reindex(fish.index).eq(fish["release_date"]).any():
                placing.leave_out(~fish.index.isin(fitted.index), "it is not among the fish that were fitted")
            used = self._columns_of(*self._joint.shedding.quantities()["weight"].parameters, "survives_tagging")
            needed = [*used, *shedding_columns(self._joint.shedding_source)]
        else:
            needed = shedding_columns(self._shedding)
        self._columns = list(dict.fromkeys(needed))
        for name in [*self._columns, *([] if self._given is None else other_keys(self._given))]:
            if column_named(name, placing.fish.columns) not in placing.fish:
                raise DataError(
                    f'The tag loss or the reporting rates depend on "{name}", which the releases do not have.\n'
                    "Fit them with columns of the releases only, or give the stage at sea as a tagglm.Retention."
                )
            placing.fish = placing.fish.assign(**{name: placing.column(name)})
            placing.leave_out(Table(placing.fish).missing(name), f'it has no "{name}", on which its values depend')
        if "reward" in placing.fish and placing.fish["reward"].nunique() > 1:
            placing.leave_out(placing.fish["reward"].isna(), "its reward is not known")
        placing.fish = placing.fish.assign(**{HIGH: self._has_high_reward(placing.fish)})

    def _columns_of(self, *parameters: str) -> list[Any]:
        designs = self._fit.model.designs
        names = [name for name in parameters if name in designs]
        random = designs.random.columns if designs.random_behind(names) else ()
        return list(dict.fromkeys([*(column for name in names for column in designs[name].columns), *random]))

    def _has_high_reward(self, fish: pd.DataFrame) -> Array:
        if self._joint is not None:
            condition = self._joint.conditions.get("certain")
            return np.zeros(len(fish), dtype=bool) if condition is None else condition.holds(Table(fish)) > 0
        if (
            "reward" not in fish
            or fish["reward"].nunique() < 2
            or (self._given is not None and "reward" in self._given)
        ):
            return np.zeros(len(fish), dtype=bool)
        return (fish["reward"] == fish["reward"].max()).to_numpy()

    def keys(self) -> list[Any]:
        """List the columns of the fish by which their reporting rates differ."""
        if self._given is not None:
            keys = other_keys(self._given)
        else:
            used = [
                *self._columns_of("reporting"),
                *(getattr(self._joint.given_rates, "keys", ()) if self._joint else ()),
            ]
            fish, of_return = self._placing.fish, (*OF_TIME, *OF_CAPTURE)
            keys = [x for x in dict.fromkeys(used) if x in fish and x not in of_return and fish[x].nunique() <= _BINS]
        return [*keys, *[HIGH] * bool(self._placing.fish[HIGH].any())]

    def loss(self, groups: pd.DataFrame, years: float | None, borrow: Borrow | None) -> ConstantLoss:
        """Find each group's constant loss, from the curves of its own taggers and of its single and double tags."""
        fish = self._placing.fish
        if years is None:
            days = (fish["recapture_date"] - fish["release_date"]).dt.days[fish["returned"]]
            years = float(max(np.ceil(days.quantile(0.95) / 365.25), 1)) if len(days) else 5.0
        rows = fish[list(dict.fromkeys([*self._columns, "tags_per_fish"]))].copy()
        for name in (name for name in rows if rows[name].dtype.kind == "f" and rows[name].nunique() > 10 * _BINS):
            rows[name] = (
                rows[name].groupby(pd.qcut(rows[name], _BINS, duplicates="drop"), observed=True).transform("mean")
            )
        codes = Table(rows).groups(list(rows))
        kinds = rows.iloc[first_rows(codes)]
        share = tagged_share(self._shedding, kinds, years, "tags_per_fish", borrow)
        if self._joint is not None:
            survival = self._fit.get_prediction(kinds, "survives_tagging")
            if np.isnan(survival.predicted).any():
                raise DataError("The fit does not determine survives_tagging. Fix it, or give it in known=.")
            cov_root = np.nan_to_num(survival.cov_root())
            # Errors from outside the fit are independent of the fit's own.
            apart = 0 if self._shedding is self._fit else share.cov_root.shape[2]
            share = share.surviving(survival.predicted, np.pad(cov_root, ((0, 0), (apart, 0))))
        mix = np.zeros((len(groups), len(kinds)))
        np.add.at(mix, (fish["group"].to_numpy() - 1, codes), 1)
        return constant_loss(share.mixed(mix), groups)

    def reporting(self, sets: pd.DataFrame) -> pd.DataFrame:
        """Give the rows of `by_fleet` for each row of a table of the `keys`, one set after another."""
        placing, keys = self._placing, self.keys()
        rates = self._fitted_rates(keys) if self._given is None else self._given
        if self._given is not None and HIGH in keys:
            high = rates.assign(fishery=EVERY, estimate=1.0, se=0.0, rates=1, worst_error=0.0)
            rates = pd.concat([rates.assign(**{HIGH: False}), high.drop_duplicates().assign(**{HIGH: True})])
        every, parts = by_fleet(rates, placing.fleets), []
        for row in sets[keys].to_dict("records") if keys else [{}] * len(sets):
            part, fish = (_matching(table, row) for table in (every, placing.fish[placing.fish["returned"]]))
            if not len(part):
                part = every.head(len(placing.fleets)).assign(**row, **dict.fromkeys(STATISTICS, np.nan), source=0)
            if len(lacking := part["fishery"][part["estimate"].isna() & part["fleet"].isin(fish["fleet"])]):
                raise DataError(
                    f"{quoted(lacking)} returned tags{f' of fish with {row}' * bool(row)}, and has no reporting rate.\n"
                    "Give one in reporting=, even if it must be assumed."
                )
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def _fitted_rates(self, keys: list[Any]) -> pd.DataFrame:
        """Average a joint model's rates over the returns of each fleet."""
        rows, model = at_report(self._placing.fish[self._placing.fish["returned"]]), self._fit.model
        found = []
        for is_high, part in rows.drop(columns="returned").groupby(HIGH):
            name = "high_reporting" if is_high else "reporting"
            used = [*self._columns_of(name), *(model.given_rates.keys if model.given_rates and not is_high else ())]
            split = [*(["fishery"] if "fishery" in used else []), *(key for key in keys if key in used)]
            for _, returns in part.groupby(split or np.zeros(len(part)), observed=True):
                rates = self._fit.get_prediction(returns, name)
                if np.isnan(rates.predicted).any():
                    raise DataError(f"The fit does not determine {name}. Give the rates in reporting=.")
                mean, se = mean_rate(np.ones(len(returns)), rates.predicted, rates.cov_root())
                if not se and name in model.designs:  # At a boundary there is only a one-sided interval.
                    se = (
                        mean - self._fit.get_prediction(returns.head(1), name).summary_frame()["lower"].iloc[0]
                    ) / TO_LIMIT
                errors = (mean / rates.predicted - 1).round(12) + 0.0
                statistics = (mean, max(se, 0.0), len(np.unique(rates.predicted)), errors[np.abs(errors).argmax()])
                fishery = returns["fishery"].iloc[0] if "fishery" in split else EVERY
                alike = _matching(
                    self._placing.fish, {HIGH: is_high} | {x: returns[x].iloc[0] for x in split if x in keys}
                )
                for row in alike[keys].drop_duplicates().to_dict("records") if keys else [{}]:
                    found.append({"fishery": fishery} | row | dict(zip(STATISTICS, statistics, strict=True)))
        table = pd.DataFrame(found, columns=["fishery", *keys, *STATISTICS])
        if (worst := table["worst_error"].abs().max()) > POOR:
            warn(
                "The fit's reporting rate varies within a fleet, as with the year or the number of tags. The one rate "
                f"that is written gives the right total, and misses the rate of some fish by {worst:.0%}."
            )
        return table


def _matching(table: pd.DataFrame, row: dict[Any, Any]) -> pd.DataFrame:
    """Give the rows that have some values, however the values are spelt."""
    for name, value in row.items():
        codes, levels = pd.factorize(table[name].astype(object))
        table = table[np.array([*(name_key(level) == name_key(value) for level in levels), False])[codes]]
    return table
