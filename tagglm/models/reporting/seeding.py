"""The reporting rate of seeded tags, as a formula."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from tagglm.core.data.arrays import Array
from tagglm.core.data.errors import CalibrationWarning, DataError
from tagglm.core.data.table import Table
from tagglm.core.likelihoods.base import Likelihood
from tagglm.core.likelihoods.beta_binomial import COPIES, BetaBinomialLikelihood
from tagglm.core.likelihoods.structure import UNIT
from tagglm.core.model.base import BaseModel
from tagglm.core.model.external import ExternalInput
from tagglm.core.optimise.optimum import Optimum
from tagglm.core.parameters.jet import TINY
from tagglm.core.parameters.links import LOGIT, Parameter
from tagglm.core.parameters.quantities import Quantity, Reduction
from tagglm.core.parameters.values import Values
from tagglm.corrections.lookup import (
    TAGS_COLUMN,
    Borrow,
    CorrectionRows,
    OptionalColumn,
    SheddingCorrection,
    check_borrow,
    read_returned,
)
from tagglm.corrections.published import as_shedding
from tagglm.models.base import TagModel

_WEIGHT = "tagglm weight"


class SeedingModel(TagModel):
    """The reporting rate, from tagged fish that were planted in cages or catches without the finders' knowledge.

    Each seeded fish is returned with probability λ / W, where λ is `reporting` and 1 / W is the chance that it
    still has a tag. The estimates take W as the shedding fit gives it, and its uncertainty is added to their
    standard errors, intervals and tests.

    Parameters
    ----------
    formula, data, freq_weights, subset, missing, links
        See `from_formula`. The table has a row for each cage.
    seeded, returned : str
        The columns that count each row's fish.
    shedding : TagResults or Retention, optional
        The table needs the columns of that fit's formulas. Without it, no tag is taken to be shed.
    time : str, number or dict, optional
        How long the fish carried their tags, if shedding depends on it; for stages, a dict by stage.
    time_unit : {"days", "weeks", "months", "years"}, optional
        By default that of the column's name, or else that of `shedding`.
    tags_per_fish : 1, 2 or str
        By default the column "tags_per_fish" if there is one, and otherwise 2.
    borrow : list of pairs of dicts, optional
        For rows whose group has no double-tagged returns. ``[({"tagger": 4, "season": 2003}, {"season": 2005})]``
        gives tagger 4 in 2003 the W of 2005.
    overdispersed : bool
        Whether cages differ in their reporting. Returns are then beta-binomial, `reporting` is the mean over
        cages, and the parameter `correlation` is that between two fish of one cage.

    Examples
    --------
    >>> import tagglm as tg
    >>> cages = {"seeded": [10, 20, 10], "returned": [4, 9, 5]}
    >>> model = tg.SeedingModel.from_formula("", cages, shedding=tg.Retention(0.5))
    >>> model.fit().predict().round(6)
    array([0.6, 0.6, 0.6])
    """

    fixed_totals = True
    inherits_from = "the shedding fit"
    optional = (Parameter("correlation", LOGIT, default=0.0),)

    def configure(
        self,
        seeded: Any = "seeded",
        returned: Any = "returned",
        shedding: Any = None,
        time: Any = None,
        time_unit: str | None = None,
        tags_per_fish: Any = TAGS_COLUMN,
        borrow: Borrow | None = None,
        overdispersed: bool = False,
    ) -> None:
        if not all(isinstance(name, str) for name in (seeded, returned)) or seeded == returned:
            raise DataError("SeedingModel needs seeded= and returned=, the two columns that count each row's fish.")
        self.seeded, self.returned, self.shedding_source = seeded, returned, as_shedding(shedding)
        self._tags, self._lookup = tags_per_fish, (time, time_unit, check_borrow(borrow))
        self.parameters = (Parameter("reporting", LOGIT),)
        if overdispersed:
            self.parameters += (Parameter("correlation", LOGIT),)
        self.outcomes = {"returned": returned, "missing": None}

    def log_weights(self, values: Values, inputs: Mapping[str, Array]) -> Sequence[Any]:
        # λ : W - λ. The log-odds keep the digits of 1 - λ as λ nears 1.
        excess = inputs[_WEIGHT] - 1
        if self.links["reporting"] is LOGIT:
            odds = values.linear("reporting")
            return [0.0, np.logaddexp(np.log(inputs[_WEIGHT]) - odds, np.log(excess + TINY))]
        return [np.log(values["reporting"]), np.log(excess + (1 - values["reporting"]) + TINY)]

    def starts(self, counts: Array, inputs: Mapping[str, Array]) -> Sequence[Mapping[str, Any]]:
        rough = (counts[0].sum() + 0.5) / (np.sum(counts / inputs[_WEIGHT]) + 1)
        return [{"reporting": float(np.clip(rough, 0.02, 0.9)), "correlation": 0.1}]

    def likelihood_class(self) -> type[Likelihood]:
        return BetaBinomialLikelihood if "correlation" in self.formulas else Likelihood

    def other_columns(self) -> list[Any]:
        time, tags = self._lookup[0], [] if isinstance(self._tags, OptionalColumn) else [self._tags]
        named = [*tags, *(time.values() if isinstance(time, Mapping) else [time])]
        return [self.seeded, *(name for name in named if isinstance(name, str))]

    def read_counts(self, table: Table) -> Array:
        fish, returns = read_returned(table, self.seeded, self.returned)
        table.require(self.seeded, fish > 0, "1 or more", "A cage with no seeded fish says nothing. Remove its row.")
        return np.array([returns, fish - returns])

    def _weights_of(self, table: Table) -> SheddingCorrection:
        return CorrectionRows(table, self._tags, *self._lookup).weights(self.shedding_source)

    @cached_property
    def weights(self) -> SheddingCorrection:
        """The shedding correction W of each fitted row, with its uncertainty."""
        return self._weights_of(Table(self.frame))

    def read_inputs(self, table: Table) -> dict[str, Array]:
        if table.frame is not self.frame:
            return {_WEIGHT: self._weights_of(table).values}
        copies = np.ones(len(table)) if self.freq_weights is None else self.freq_weights
        return {_WEIGHT: self.weights.values, UNIT: np.arange(len(table), dtype=float), COPIES: copies}

    def external_input(self) -> ExternalInput:
        return ExternalInput(_WEIGHT, self.weights.cov_root, lambda rng: self.weights.quick_draws(rng, 1)[0])

    def explain_doubts(self, optimum: Optimum) -> Iterator[tuple[str, type[Warning]]]:
        if "correlation" in self.formulas or self.designs.grouping is not None:
            return
        fish, copies = self.counts.sum(axis=0), self.input_values[COPIES]
        share = np.exp(optimum.likelihood.row_log_probabilities(optimum.theta)[0]).clip(1e-9, 1 - 1e-9)
        statistic = copies @ ((self.counts[0] - fish * share) ** 2 / (fish * share * (1 - share)))
        # Few cages can differ a great deal and still pass the usual test, so less evidence will do.
        if (df := copies.sum() - optimum.df) >= 1 and stats.chi2.sf(statistic, df) < (0.05 if df >= 10 else 0.25):
            yield (
                f"The returns of the {copies.sum():,.0f} cages vary {statistic / df:.1f} times as much as binomial "
                "counts do, so the intervals may be far too narrow. Fit the model with overdispersed=True.",
                CalibrationWarning,
            )

    def quantities(self) -> dict[str, Quantity]:
        def log_odds(values: Values, inputs: Mapping[str, Array]) -> Any:
            if self.links["reporting"] is LOGIT:
                return values.linear("reporting")
            return np.log(values["reporting"]) - np.log1p(-values["reporting"])

        standard = super().quantities()
        mean = Quantity(log_odds, LOGIT, ["reporting"], needs_inputs=False, averaged=True)
        return {"reporting": standard["reporting"], "mean_reporting": mean} | standard

    def reductions(self, simpler: BaseModel) -> list[Reduction]:
        return [Reduction()] if isinstance(simpler, SeedingModel) else []

    def details(self) -> dict[str, str]:
        weights = self.weights.values
        shedding = "none assumed" if self.shedding_source is None else f"W {weights.min():.4g} to {weights.max():.4g}"
        return {"Returns": "beta-binomial" if "correlation" in self.formulas else "binomial", "Shedding": shedding}
