import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg

pytestmark = pytest.mark.filterwarnings("ignore:The posterior is not reliable")
SAVED = Path(__file__).parents[1] / "saved"
SHORT = {"draws": 20, "chains": 2, "tune": 20}
MADE_UP = {"tagger": list("ABCD"), "years": [1, 2, 1, 3], "both": [81, 30, 50, 20], "one": [18, 15, 30, 25]}


def fit(formula):
    return tg.DoubleTagModel.from_formula(formula, MADE_UP, counts={"both": "both", "one": "one"}, time="years").fit()


def reopened(result, folder):
    result.save(folder / "saved.json")
    return tg.load(folder / "saved.json")


@pytest.fixture(scope="module")
def posterior():
    return fit("rate ~ (1 | tagger)").sample(priors={"rate": stats.gamma(2, scale=0.1)}, seed=1, **SHORT)


def test_a_saved_posterior_has_the_same_draws_priors_and_diagnostics(posterior, tmp_path):
    opened = reopened(posterior, tmp_path)
    pd.testing.assert_frame_equal(opened.params, posterior.params)
    pd.testing.assert_frame_equal(opened.priors, posterior.priors)
    assert_allclose(opened.draws(MADE_UP), posterior.draws(MADE_UP), rtol=1e-12)
    assert (opened.problems, opened.n_divergent) == (posterior.problems, posterior.n_divergent)
    assert not opened.converged
    assert opened.to_arviz().sample_stats.equals(posterior.to_arviz().sample_stats)


def test_a_saved_posterior_samples_other_priors_with_its_own_seed(tmp_path):
    original = fit("").sample(priors=stats.gamma(2, scale=0.1), seed=1, **SHORT)
    pd.testing.assert_frame_equal(reopened(original, tmp_path).prior_sensitivity(), original.prior_sensitivity())


def test_a_posterior_sampled_with_a_generator_and_an_unnamed_prior_can_be_saved(tmp_path):
    prior = stats.rv_histogram(([1, 1], [0, 0.5, 1.0]))
    original = fit("").sample(priors=prior, seed=np.random.default_rng(1), **SHORT)
    pd.testing.assert_frame_equal(reopened(original, tmp_path).summary(), original.summary())


def test_a_fit_that_takes_its_shedding_from_a_posterior_can_be_saved(posterior, tmp_path):
    cages = {"tagger": list("ABC"), "seeded": [10, 20, 10], "returned": [4, 9, 5]}
    original = tg.SeedingModel.from_formula("", cages, shedding=posterior, time=1).fit()
    assert_allclose(reopened(original, tmp_path).bse, original.bse, rtol=1e-8)
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 5


def test_a_plain_fit_is_still_written_in_the_format_that_the_release_reads(tmp_path):
    fit("").save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 4


@pytest.mark.parametrize("part", ["coefficients", "effects"])
def test_a_posterior_that_has_lost_a_draw_is_refused(part, posterior, tmp_path):
    posterior.save(tmp_path / "saved.json")
    content = json.loads((tmp_path / "saved.json").read_text())
    content["posterior"][part].pop()
    (tmp_path / "saved.json").write_text(json.dumps(content))
    with pytest.raises(tg.DataError, match="damaged"):
        tg.load(tmp_path / "saved.json")


def test_a_posterior_saved_in_format_5_opens_with_the_draws_that_the_file_holds():
    path = SAVED / "format-5-posterior-made-up.json"
    draws = np.array(json.loads(path.read_text())["posterior"]["coefficients"])
    assert_allclose(tg.load(path).summary()["estimate"], np.exp(draws).mean(axis=0))
