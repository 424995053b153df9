import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from tagglm.core.parameters.jet import Jet, differentiate, log_expm1
from tagglm.core.parameters.links import CLOGLOG, IDENTITY, LOG, LOGIT, PROBIT

FUNCTIONS = {
    "arithmetic": lambda x, y: (2 - x) * y / (1 + x * y) - 3 / y,
    "powers": lambda x, y: x**y + 2.0**x + y**3 + np.sqrt(x) + np.square(x * y),
    "exponentials": lambda x, y: np.exp(-x * y) + np.expm1(x) * np.log1p(y) + np.log(x + y),
    "choices": lambda x, y: np.maximum(x, y) * np.minimum(x * x, y) + np.where(x < y, x * y, y),
    "logistic": lambda x, y: special.expit(x - y) + np.logaddexp(x * x, y),
}


def assert_matches_numerical(jet, function, point):
    assert_allclose(jet.value, function(point))
    assert_allclose(np.ravel([jet.first[0], jet.first[1]]), approx_fprime(point, function, centered=True), rtol=1e-6)
    second = [jet.second.get(pair, 0.0) for pair in ((0, 0), (0, 1), (1, 1))]
    assert_allclose(np.hstack(second), approx_hess(point, function)[np.triu_indices(2)], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_agree_with_numerical_ones(name):
    function = FUNCTIONS[name]
    jet = function(Jet(0.7, {0: 1.0}), Jet(1.3, {1: 1.0}))
    assert_matches_numerical(jet, lambda p: function(*p), np.array([0.7, 1.3]))


def test_a_function_that_needs_plain_arrays_is_differentiated_numerically():
    arguments = {"a": LOG.jet(Jet(np.array([0.2]), {0: 1.0})), "b": LOG.jet(Jet(np.array([-0.4]), {1: 1.0}))}
    jet = differentiate(lambda a, b: special.gammainc(a, b), arguments, (1,))
    assert_matches_numerical(jet, lambda p: special.gammainc(*np.exp(p)), np.array([0.2, -0.4]))


def test_time_zero_to_any_power_contributes_nothing():
    jet = np.array([0.0, 2.0]) ** Jet(np.array([0.5, 0.5]), {0: 1.0})
    assert_allclose([jet.value, jet.first[0], jet.second[0, 0]], [[0, 2**0.5 * np.log(2) ** k] for k in range(3)])


def test_updating_in_place_leaves_the_original_jet_alone():
    original = total = Jet(np.array([2.0]), {0: 1.0})
    total *= 3
    assert (original.value, total.value, total.first[0]) == (2, 6, 3)


@pytest.mark.parametrize("link", [LOGIT, LOG, PROBIT, CLOGLOG, IDENTITY])
def test_links_invert_and_differentiate(link):
    eta, step = link.forward(0.3), 1e-4
    jet = link.jet(Jet(eta, {0: 1.0}))
    low, middle, high = link.backward(eta + np.array([-step, 0, step]))
    assert_allclose([middle, jet.value], 0.3)
    assert_allclose(jet.first[0], (high - low) / (2 * step), rtol=1e-6)
    assert_allclose(jet.second.get((0, 0), 0), (high - 2 * middle + low) / step**2, atol=1e-6)


def test_the_odds_of_loss_keep_their_digits_where_retention_rounds_to_one():
    assert_allclose(log_expm1(-np.log(LOGIT.jet(Jet(50.0)))).value, -50.0)
