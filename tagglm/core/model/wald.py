"""Wald tests of a fit's coefficients, under statsmodels' names."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed, ResultTable
from tagglm.core.data.errors import DataError, listed, require_choice, suggestion
from tagglm.core.data.table import column_list
from tagglm.core.model.base import BaseModel
from tagglm.core.optimise.optimum import Optimum


class _Pairs(Displayed, MultiCompResult):
    def _shown(self) -> list[pd.DataFrame]:
        return [self.result_frame]


class WaldTests(GenericLikelihoodModelResults):
    """The tests of `BaseResults`, which sets these attributes."""

    model: BaseModel
    optimum: Optimum
    params: pd.Series
    cov_root: Array
    boundary: list[str]
    unidentified: list[str]
    _finite: Array

    @property
    def _is_spread(self) -> Array:
        """Mark the coefficients that are the log of a random effect's standard deviation."""
        spreads = self.model.designs.random.sd_names.values()
        return np.array([name.partition(":")[0] in spreads for name in self.params.index], dtype=bool)

    def _contrast(self, hypothesis: Any) -> tuple[Array, Array, Array]:
        """Each contrast's estimate, its hypothesised value, and a root of the covariance; NaN if it has none."""
        names = self.model.exog_names
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
        except patsy.PatsyError as error:
            raise DataError(f"Cannot read the hypothesis: {error.message}. {suggestion(hypothesis, names)}") from None
        gradients = constraint.coefs @ self.optimum.likelihood.coordinates.to_beta
        finite = np.where(np.any(self.optimum.classify_contrasts(constraint.coefs), axis=0), np.nan, 1.0)
        estimates = gradients @ self.optimum.theta * finite
        return estimates, constraint.constants.ravel(), gradients @ self.cov_root * finite[:, None]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test each linear hypothesis, such as ``"rate:tagger[T.B] = rate:tagger[T.C]"``.

        One that involves a coefficient with no finite estimate gives NaN.
        """
        _refuse_own_covariance(cov_p)
        effect, value, root = self._contrast(r_matrix)
        sd = np.linalg.norm(root, axis=1) + 0 * effect
        statistic = (effect - value) / np.where(sd > 0, sd, np.nan)
        if use_t:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self.df_resid)
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm")

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        scalar: bool = True,
        df_constraints: Any = None,
    ) -> ContrastResults:
        """Test several linear hypotheses together."""
        _refuse_own_covariance(cov_p, invcov)
        if df_constraints is not None:
            raise ValueError("The degrees of freedom are the number of hypotheses. Leave out df_constraints=.")
        effect, value, root = self._contrast(r_matrix)
        if np.isnan(effect).any():
            raise ValueError(
                "A Wald test needs finite estimates, and the hypothesis involves coefficients at a boundary or "
                f"unidentified (among {listed(self.boundary + self.unidentified)}). Use tagglm.lr_test."
            )
        lengths = np.linalg.norm(root, axis=1)
        solution, _, rank, _ = np.linalg.lstsq(root / lengths[:, None], (effect - value) / lengths, rcond=1e-7)
        if rank < len(effect):
            raise ValueError(
                f"Only {rank} of the {len(effect)} hypotheses can be tested together: some repeat others, "
                "or there are too few clusters."
            )
        statistic = float(solution @ solution)
        if use_f:
            return ContrastResults(F=statistic / rank, df_denom=self.df_resid, df_num=rank)
        return ContrastResults(
            chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", distargs=(rank,)
        )

    def wald_test_terms(
        self, skip_single: bool = False, scalar: bool = True, extra_constraints: Any = None, combine_terms: Any = None
    ) -> WaldTestResults:
        """A Wald test of each term.

        It is NaN for a term that has a coefficient with no finite estimate, and for a random effect, which
        `tagglm.anova` tests.
        """
        if extra_constraints is not None or combine_terms is not None:
            raise ValueError("To test several terms together, give their coefficients to wald_test, or use lr_test.")
        rows = {}
        for parameter, design in self.model.designs.items():
            for term, names in design.term_names.items():
                picked = self.params.index.isin(names)
                if picked.sum() > skip_single:
                    test = (
                        self.wald_test(np.eye(len(picked))[picked])
                        if (self._finite & ~self._is_spread)[picked].all()
                        else None
                    )
                    outcome = (test.statistic, test.pvalue) if test else (np.nan, np.nan)
                    rows[f"{parameter}:{term}"] = (*map(float, outcome), picked.sum())
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels on the link scale, with p values adjusted for their number.

        `term_name` is such as "rate:tagger", or "tagger" if only one parameter has it. `method` is one or more of
        those of statsmodels' `multipletests`. The table is the result's `result_frame`.
        """
        terms = {f"{name}:{code}": (name, code) for name, x in self.model.designs.items() for code in x.categorical}
        terms = {
            key: (name, code) for key, (name, code) in terms.items() if code in self.model.designs[name].term_names
        }
        spellings = (term_name, f"C({term_name})", f"factor({term_name})")
        if len(meant := [key for key, (_, code) in terms.items() if code in spellings]) == 1:
            term_name = meant[0]
        require_choice(term_name, terms, "factor")
        name, code = terms[term_name]
        design = self.model.designs[name]
        if any(len(term.factors) > 1 and code in (x.code for x in term.factors) for term in design.terms):
            raise DataError(f'"{code}" is in an interaction, so its levels have no single difference. Use t_test.')
        levels = list(design.factors[code].levels or ())
        encoded = {other: np.arange(len(levels)) * (other == code) for other in design.categorical}
        rows = np.zeros((len(levels), len(self.params)))
        rows[:, self.params.index.get_indexer(design.names)] = (
            design.level_rows(encoded, np.arange(len(levels))) @ design.free
        )
        labels, pairs = list(levels if factor_labels is None else factor_labels), [*combinations(range(len(levels)), 2)]
        contrasts, names = (
            np.array([rows[j] - rows[i] for i, j in pairs]),
            [f"{labels[j]}-{labels[i]}" for i, j in pairs],
        )
        table = ResultTable(self.t_test(contrasts).summary_frame(xname=names, alpha=alpha))
        known = table["P>|z|"].notna().to_numpy()
        for way in column_list(method):
            adjusted = np.full(len(table), np.nan)
            adjusted[known] = multipletests(table["P>|z|"][known], method=way)[1] if known.any() else []
            table[f"pvalue-{way}"], table[f"reject-{way}"] = adjusted, adjusted <= alpha
        return _Pairs(
            result_frame=table, contrasts=contrasts, term=term_name, contrast_labels=names, term_encoding_matrix=rows
        )


def _refuse_own_covariance(*given: Any) -> None:
    if any(item is not None for item in given):
        raise ValueError("Choose the covariance in fit(), with cov_type= or scale=.")
