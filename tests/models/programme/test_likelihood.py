"""The likelihood against a day-by-day solution of its equations, and its derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import tagglm as tg
from tagglm.models.programme import blocks
from tests.models.programme.helpers import GIVEN, daily_llf, histories, model

END = "2020-07-19"
FORMULA = """capture ~ fishery + month + I(year - 2019); unmixed ~ 1; let_go ~ fishery; natural ~ age
    reporting ~ fishery + C(tags) + fate; high_reporting = 0.9; survives_tagging = 0.8; release_mortality = 0.2
    clipped = 0.3; initial ~ tagger; rate ~ tagger"""
COEFFICIENTS = {"capture:Intercept": -1.0, "capture:fishery[T.net]": -0.5, "capture:month": 0.07}
COEFFICIENTS |= {"capture:I(year - 2019)": 0.3, "unmixed:Intercept": 0.9, "let_go:Intercept": 0.4}
COEFFICIENTS |= {"let_go:fishery[T.net]": -1.0, "natural:Intercept": -0.8, "natural:age": -0.2, "shape:Intercept": -0.7}
COEFFICIENTS |= {"reporting:Intercept": 0.2, "reporting:fishery[T.net]": -1.0, "reporting:C(tags)[T.2]": 0.5}
COEFFICIENTS |= {"reporting:fate[T.let go]": -0.4, "initial:Intercept": 2.0, "initial:tagger[T.B]": -1.0}
COEFFICIENTS |= {"rate:Intercept": -1.5, "rate:tagger[T.B]": 0.8}
# They include fish caught on their day of release, either side of mixing, on the last day, and with each thing unknown.
FISH = pd.DataFrame(
    [
        ("2019-06-10", 2, 0, "A", 2, True, "2019-06-10", "hook", True, 2),
        ("2019-06-10", 2, 0, "A", 2, True, "2019-07-25", "net", False, 1),
        ("2019-06-10", 2, 0, "B", 3, True, "2020-03-02", "hook", False, 1),
        ("2019-11-01", 2, 0, "B", 3, True, "2020-07-19", "net", True, 2),
        ("2019-11-01", 1, 50, "A", 2, True, None, "hook", None, 1),
        ("2019-12-31", 2, 50, "B", 4, True, "2020-02-29", None, True, None),
        ("2020-01-15", 2, 0, "A", 2, True, None, None, None, None),
        ("2020-07-01", 1, 0, "B", 3, True, "2020-07-10", "net", None, 1),
        ("2019-06-10", 2, 0, "A", 2, False, None, None, None, None),
        ("2019-09-30", 1, 0, "B", 3, False, None, None, None, None),
        ("2020-07-19", 1, 50, "B", 3, False, None, None, None, None),
    ],
    columns=[
        "release_date",
        "tags_per_fish",
        "reward",
        "tagger",
        "release_age",
        "returned",
        "recapture_date",
        "fishery",
        "let_go",
        "tags",
    ],
).astype({"release_date": "datetime64[us]", "recapture_date": "datetime64[us]", "let_go": "boolean"})


def rates(fish, day, tags, unmixed):
    reports, leaves = {}, np.exp(-0.8 - 0.2 * (fish.release_age + day.year - fish.release_date.year))
    for net, fishery in enumerate(["hook", "net"]):
        caught = np.exp(-1 - 0.5 * net + 0.07 * day.month + 0.3 * (day.year - 2019) + 0.9 * unmixed)
        for let_go in (False, True):
            rate = caught * expit((0.4 - net) * (1 if let_go else -1))
            told = 0.9 if fish.reward else expit(0.2 - net + 0.5 * (tags == 2) - 0.4 * let_go)
            reports[fishery, let_go] = rate * told
            leaves += rate * (1 - let_go * (1 - told) * 0.7 * 0.8)
    return reports, leaves


def retention(shape):
    return lambda fish, years: (
        0.8,
        expit(2.0 - (fish.tagger == "B")) * np.exp(-np.exp(-1.5 + 0.8 * (fish.tagger == "B")) * years**shape),
    )


@pytest.mark.parametrize(
    ("arguments", "shape", "tolerance"),
    [
        ({}, 1.0, 1e-9),
        ({"period": "quarter"}, 1.0, 1e-9),
        ({"period": "year", "mixing_days": 200}, 1.0, 1e-9),
        # The rate of shedding is held constant within pieces, which the daily solution does not do.
        ({"curve": "weibull"}, np.exp(-0.7), 5e-3),
    ],
)
def test_the_likelihood_is_that_of_a_matrix_exponential_for_each_day(arguments, shape, tolerance):
    arguments = {"mixing_days": 45} | arguments
    built = tg.ProgrammeModel.from_formula(FORMULA, FISH, end=END, **arguments)
    period = arguments.get("period", "month")[0].upper()
    expected = daily_llf(FISH, END, rates, retention(shape), arguments["mixing_days"], period)
    assert built.loglike([COEFFICIENTS[name] for name in built.exog_names]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("curve", [None, "weibull", "kirkwood", tg.curves.Piecewise([0.3])], ids=str)
def test_the_derivatives_are_those_of_differences(curve):
    likelihood = tg.ProgrammeModel.from_formula(FORMULA, FISH, end=END, curve=curve).likelihood
    rng = np.random.default_rng(0)
    theta, step = likelihood.centre + rng.normal(0, 0.1, len(likelihood.centre)), 1e-5
    exact, steps = likelihood.derivatives(theta), step * np.eye(len(theta))
    slopes = [(likelihood.value(theta + e) - likelihood.value(theta - e)) / (2 * step) for e in steps]
    bends = [(likelihood.gradient(theta - e)[1] - likelihood.gradient(theta + e)[1]) / (2 * step) for e in steps]
    np.testing.assert_allclose(exact.gradient, slopes, atol=1e-7)
    np.testing.assert_allclose(exact.observed, bends, atol=1e-7)


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    whole = model(period="quarter")
    monkeypatch.setattr(blocks, "_PIECES", 40)
    monkeypatch.setattr(blocks, "_DAYS", 400)
    cut = model(period="quarter")
    assert len(cut.study.blocks) > 5 * len(whole.study.blocks)
    assert cut.loglike(whole.start_params) == pytest.approx(whole.loglike(whole.start_params), rel=1e-13)
    np.testing.assert_allclose(cut.hessian(whole.start_params), whole.hessian(whole.start_params), atol=1e-7)


def test_each_fish_has_its_share_of_the_likelihood_and_the_score():
    built = tg.ProgrammeModel.from_formula(FORMULA, FISH, end=END, mixing_days=45)
    params = [COEFFICIENTS[name] for name in built.exog_names]
    assert built.loglikeobs(params)[2] == pytest.approx(daily_llf(FISH.iloc[[2]], END, rates, retention(1), 45))
    np.testing.assert_allclose(built.score_obs(params).sum(axis=0), built.score(params), atol=1e-10)


def test_a_steady_curve_written_as_steps_has_the_likelihood_of_the_shared_tracks():
    formula, fish = f"{GIVEN}; initial = 0.9", histories().iloc[::10]
    shared = model(f"{formula}; rate = 0.2", fish)
    own = model(f"{formula}; rate_1 = 0.2; rate_2 = 0.2", fish, curve=tg.curves.Piecewise([1.0]))
    assert own.loglike(shared.start_params) == pytest.approx(shared.loglike(shared.start_params), rel=1e-12)
