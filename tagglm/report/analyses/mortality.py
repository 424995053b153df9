"""The part of a report that comes from the releases and returns of cohorts."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from tagglm.core.data.errors import DataError, TagglmWarning
from tagglm.estimators.assessment.hand_over import HandOver, hand_over
from tagglm.estimators.attrition.estimate import attrition
from tagglm.report.analyses.assumptions import AttritionArgument

#: The seed of every simulation in a report. It is also the default of the functions that are not given it.
SEED = 0
#: The columns of `Attrition.variance_shares`, and what a report calls each source of variance.
VARIANCE_SOURCES = {
    "sampling": "the number of fish tagged",
    "shedding": "shedding",
    "reporting": "reporting",
    "natural_mortality": "natural mortality",
}


def _values(given: Mapping[str, AttritionArgument]) -> dict[str, Any]:
    return {name: argument.value for name, argument in given.items()}


class MortalityAnalysis:
    """Fishing mortality by tag attrition, with the sources of its variance and any other scenarios.

    `given` has the arguments of `attrition`, `changes` those of each scenario, and `setup` any Python they need.
    """

    def __init__(
        self, given: dict[str, AttritionArgument], changes: dict[str, dict[str, AttritionArgument]], setup: list[str]
    ) -> None:
        self.given, self.changes, self.setup = given, changes, setup
        self.result = attrition(**_values(given), seed=SEED)
        estimates, paper = self.result.estimates(), self.result.estimates(method="paper")
        self.table = estimates.assign(paper_lower=paper["lower"], paper_upper=paper["upper"])
        self.shares = self.result.variance_shares()[list(VARIANCE_SOURCES)]
        self.scenarios = self.result.scenarios({k: _values(new) for k, new in changes.items()}) if changes else None
        self.years = int((self.table["age"] - self.table["release_age"]).max()) + 1
        self.hand_over = self._hand_over()

    def _hand_over(self) -> HandOver | None:
        """Return tag loss and reporting for a stock assessment, over the years that the releases were followed."""
        if self.given["shedding"].value is None:
            return None
        try:
            with warnings.catch_warnings(action="ignore", category=TagglmWarning):  # The tables show the errors.
                return hand_over(self.given["shedding"].value, self.given["reporting"].value, years=self.years)
        except DataError:  # The fit has stages or conditions, for which only the user can name the groups.
            return None
