"""Each row's multinomial log-likelihood and its derivatives, from the log-weights of its outcomes."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.parameters.jet import LARGEST_EXPONENT, NEED_HESSIAN, First, Jet, Second, add_to

_MODERATE = 30.0


class RowLikelihood(NamedTuple):
    """For each row: the log-likelihood, its score, and the observed and the expected information."""

    value: Array
    score: First
    observed: Second
    expected: Second


def _shifted(log_weights: Sequence[Jet]) -> tuple[list[Any], list[Any], Any]:
    """Subtract the largest log-weight from each. Return those, the weights that they give, and the weights' sum."""
    top = reduce(np.maximum, (weight.value for weight in log_weights))
    shifted = [weight.value - top for weight in log_weights]
    weights = [np.exp(value) for value in shifted]
    return shifted, weights, reduce(np.add, weights)


def log_probabilities(log_weights: Sequence[Jet]) -> list[Any]:
    """Normalise the weights of the outcomes."""
    shifted, _, total = _shifted(log_weights)
    log_total = np.log(total)
    return [value - log_total for value in shifted]


def outcome_slopes(log_weights: Sequence[Jet], probabilities: Sequence[Any] = ()) -> list[First]:
    """The first derivatives of each outcome's log-probability. Giving the probabilities saves computing them."""
    probabilities = probabilities or [np.exp(log) for log in log_probabilities(log_weights)]
    mean: First = {}
    for weight, probability in zip(log_weights, probabilities, strict=True):
        for i, entry in weight.first.items():
            add_to(mean, i, probability * entry)
    return [{i: weight.first.get(i, 0.0) - mean[i] for i in sorted(mean)} for weight in log_weights]


def multinomial(log_weights: Sequence[Jet], counts: Array, totals: Array) -> RowLikelihood:
    """The likelihood of `counts` (outcomes by rows), without its combinatorial constant."""
    if len(log_weights) == 2:
        base, other = log_weights
        plain_base = not base.first and np.ndim(base.value) == 0 and base.value == 0
        return _binomial(other if plain_base else other - base, counts, totals)
    shifted, weights, total = _shifted(log_weights)
    value = reduce(np.add, (count * log for count, log in zip(counts, shifted, strict=True))) - totals * np.log(total)
    result = RowLikelihood(value, {}, {}, {})
    if not any(weight.first for weight in log_weights):
        return result
    probabilities = [weight / total for weight in weights]
    slopes = outcome_slopes(log_weights, probabilities)
    fitted = [totals * probability for probability in probabilities]
    for i in slopes[0]:
        # Centred slopes sum to zero over the fitted fish, so one factor of each product may stay uncentred, and
        # outcomes that do not depend on this predictor then drop out. That loses digits if its slopes are huge.
        dependent = [k for k, weight in enumerate(log_weights) if i in weight.first]
        if 2 * len(dependent) <= len(slopes) and all(
            np.abs(log_weights[k].first[i]).max() < _MODERATE for k in dependent
        ):
            left = {k: log_weights[k].first[i] for k in dependent}
            result.score[i] = reduce(np.add, ((counts[k] - fitted[k]) * entry for k, entry in left.items()))
        else:
            left = {k: slope[i] for k, slope in enumerate(slopes)}
            result.score[i] = reduce(np.add, (counts[k] * entry for k, entry in left.items()))
        if not NEED_HESSIAN.get():
            continue
        weighted = {k: fitted[k] * entry for k, entry in left.items()}
        for j in (j for j in slopes[0] if j >= i):
            result.expected[i, j] = reduce(np.add, (entry * slopes[k][j] for k, entry in weighted.items()))
    for weight, count, mean in zip(log_weights, counts, fitted, strict=True):
        shortfall = mean - count if weight.second else 0.0
        for pair, entry in weight.second.items():
            add_to(result.observed, pair, shortfall * entry)
    for pair, entry in result.expected.items():
        add_to(result.observed, pair, entry)
    return result


def _binomial(log_odds: Jet, counts: Array, totals: Array) -> RowLikelihood:
    """Compute the likelihood of two outcomes, the usual case, in half the arithmetic of the multinomial."""
    x = log_odds.value
    # A sum over fish needs log p only to rounding, and the plain logarithm is twice as fast as log1p.
    capped = np.maximum(x, -LARGEST_EXPONENT)
    odds = np.exp(-capped)
    p = 1 / (1 + odds)
    q, log_p = odds * p, (x - capped) + np.log(p)
    result = RowLikelihood(counts[1] * log_p + counts[0] * (log_p - x), {}, {}, {})
    if not log_odds.first:
        return result
    residual = counts[1] * q - counts[0] * p
    if not NEED_HESSIAN.get():
        return result._replace(score={i: residual * slope for i, slope in log_odds.first.items()})
    variance = totals * p * q
    for i, left in log_odds.first.items():
        result.score[i] = residual * left
        weighted = variance * left
        for j, right in log_odds.first.items():
            if i <= j:
                result.observed[i, j] = result.expected[i, j] = weighted * right
                if (i, j) in log_odds.second:
                    result.observed[i, j] = result.expected[i, j] - residual * log_odds.second[i, j]
    return result
