import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import tagglm as tg
from tests.curves.test_curves import OwnWeibull
from tests.fish import best_llf, fit, simulated_fish
from tests.studies import CLOCKS, cod_model, farm_fish, farm_model


class UndefinedAtZero(tg.curves.Curve):
    parameters = tg.curves.Weibull.parameters

    def cumulative_hazard(self, time, rate, shape):
        return rate * np.exp(shape * np.log(time))


@pytest.mark.parametrize(
    ("published", "percentages"),
    [((0.0837, 0.283, 0.732, 1.70), (20.6, 0.37, 4.87)), ((0.106, 0.699, 0.858, 1.95), (29.4, 1.34, 10.7))],
)
def test_the_published_parameters_give_the_ocean_and_farm_percentages(published, percentages):
    fixed = dict(zip(["ocean_rate", "farm_rate", "ocean_shape", "farm_shape"], published, strict=True))
    result = farm_model(fixed, curve="weibull").fit()
    rows = {"ocean_years": [4, 0, 3], "farm_years": [0, 150 / 365.25, 150 / 365.25]}
    found = 100 * np.array([1 - result.predict(rows)[0], *result.predict(rows, "lost_all")[1:]])
    assert [float(f"{found[0]:.1f}"), float(f"{found[1]:.2f}"), float(f"{found[2]:.3g}")] == list(percentages)


@pytest.mark.parametrize("farms_alone", [False, True])
def test_the_fit_is_the_maximum_of_the_papers_likelihood(farms_alone):
    fish = farm_fish(9000).query("farm_years > 0" if farms_alone else "tags > 0")
    ocean, farm = fish["ocean_years"].to_numpy(), fish["farm_years"].to_numpy()
    truth = [0.106, 0.858, 0.699, 1.95]
    best = best_llf(lambda a, b, c, d: np.exp(-a * ocean**b - c * farm**d), fish["tags"], truth, [(0.01, 5)] * 4)
    result = farm_model("", fish, curve="weibull").fit()
    table = result.estimates(method="wald")
    assert_allclose(result.llf, best, atol=1e-6)
    assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()
    assert result.model.time_unit == "years"


@pytest.mark.parametrize(
    "options",
    [
        {"curve": "weibull"},
        {"curve": "kirkwood"},
        {"curve": UndefinedAtZero()},
        {"curve": {"ocean": tg.curves.Piecewise([1]), "farm": OwnWeibull()}},
        {"curve": "weibull", "time": "years", "change_at": 1},
    ],
)
def test_derivatives_match_numerical_ones_with_stages_of_no_length(options):
    fish = farm_fish(400)
    fish.loc[fish["farm_years"] > 0.65, "ocean_years"] = 0
    model = farm_model("rate ~ tagger", fish, **options)
    at = model.start_params + 0.1
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-4, atol=1e-3)


def test_a_stage_that_no_fish_entered_changes_nothing_and_is_named():
    fish = farm_fish().assign(pen_years=0.0)
    with pytest.warns(tg.IdentifiabilityWarning, match='"pen_years" has no value above zero'):
        three = farm_model("", fish, curve="weibull", time=CLOCKS | {"pen": "pen_years"}).fit()
    two = farm_model("", fish, curve="weibull").fit()
    assert (three.df_model, three.unidentified) == (4, ["pen_rate:Intercept", "pen_shape:Intercept"])
    assert_allclose([three.llf, *three.bse[:4]], [two.llf, *two.bse], rtol=1e-6)


def test_the_covariates_of_rate_multiply_every_stage():
    fish = farm_fish()
    result, slower = farm_model("rate ~ tagger", fish).fit(), (fish["tagger"] == "y").to_numpy()
    ocean, farm = fish["ocean_years"].to_numpy(), fish["farm_years"].to_numpy()
    best = best_llf(
        lambda a, b, m: np.exp(-(a * ocean + b * farm) * m**slower), fish["tags"], [0.1, 0.3, 1], [(0.01, 5)] * 3
    )
    assert_allclose(result.llf, best, atol=1e-6)
    rates = result.estimates(method="wald").pivot(index="tagger", columns="parameter", values="estimate")
    assert_allclose(rates.loc["y"] / rates.loc["x"], np.exp(result.params["rate:tagger[T.y]"]))
    assert list(tg.anova(result).index) == ["rate:tagger"]


def test_the_hazard_is_that_of_the_last_stage_entered():
    result = farm_model("ocean_rate = 0.1; farm_rate = 0.7").fit()
    rows = {"ocean_years": [1, 1, 0], "farm_years": [0, 0.5, 0]}
    assert_allclose(result.predict(rows, "hazard"), [0.1, 0.7, 0.1])
    assert_allclose(result.predict(rows, "mean_hazard"), [0.1, 0.3, 0.1])


def test_nesting_follows_the_stages():
    fish = farm_fish()
    one, by_tagger = fit("", fish), fit("rate ~ tagger", fish)
    plain, shared, apart = (
        farm_model(f, fish).fit() for f in ("", "rate ~ tagger", "ocean_rate ~ tagger; farm_rate ~ tagger")
    )
    weibull = farm_model("", fish, curve="weibull").fit()
    nested = [(one, plain), (by_tagger, shared), (by_tagger, apart), (shared, apart), (plain, weibull), (one, weibull)]
    assert [(test.df, test.method) for test in (tg.lr_test(*pair) for pair in nested)] == [
        (df, "chi-square") for df in (1, 1, 2, 1, 2, 3)
    ]
    ocean_only = farm_model("ocean_rate ~ tagger", fish).fit()
    for pair in [
        (by_tagger, plain),
        (ocean_only, shared),
        (shared, ocean_only),
        (fit("", fish, curve="weibull"), weibull),
    ]:
        with pytest.raises(ValueError, match="not nested"):
            tg.lr_test(*pair)
    assert tg.lr_test(fit("", fish, time="ocean_years"), plain).method == "chi-bar-square"


def test_a_set_change_is_two_clocks_and_a_piecewise_hazard(fish):
    changed = farm_model("initial ~ 1", fish, time="years", change_at=1.5).fit()
    clocks = fish.assign(a=fish["years"].clip(upper=1.5), b=(fish["years"] - 1.5).clip(lower=0))
    for same in (
        farm_model("initial ~ 1", clocks, time={"early": "a", "late": "b"}).fit(),
        fit("initial ~ 1", fish, curve=tg.curves.Piecewise([1.5])),
    ):
        assert_allclose([same.llf, *same.params], [changed.llf, *changed.params], rtol=1e-6)


def changing_fish(n, seed, late=0.002):
    rng = np.random.default_rng(seed)
    weeks = rng.integers(1, 60, n)
    tags = rng.binomial(2, np.exp(-0.02 * np.minimum(weeks, 15) - late * np.maximum(weeks - 15, 0)))
    return pd.DataFrame({"weeks": weeks, "tags": tags}).query("tags > 0")


@pytest.mark.slow
def test_an_estimated_change_is_the_peak_of_its_profile_and_has_its_interval():
    fish = changing_fish(3000, 0)

    def at(change, formula=""):
        return farm_model(formula, fish, time="weeks", change_at=change).fit()

    result, cutoff = at("estimate"), stats.chi2.ppf(0.95, 1) / 2
    table = result.estimates().set_index("parameter")
    grid = np.arange(4, 57, 0.5)
    profile = np.array([at(change).llf for change in grid])
    estimate, lower, upper = table.loc["change_at", ["estimate", "lower", "upper"]]
    assert result.df_model == 3 and result.llf > profile.max() - 1e-4
    assert_allclose([at(x).llf for x in (estimate, lower, upper)], result.llf - np.array([0, 1, 1]) * cutoff, atol=1e-3)
    assert (
        lower <= grid[profile > result.llf - cutoff].min() <= 15 <= grid[profile > result.llf - cutoff].max() <= upper
    )
    # A rate's interval lets the change point move, so it is wider than with the point known.
    early = table.loc["early_rate", "upper"]
    assert early > at(estimate).estimates()["upper"][0]
    assert_allclose(at("estimate", f"early_rate = {early}").llf, result.llf - cutoff, atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:change_at is at an end")
def test_an_estimated_change_is_tested_by_simulation():
    pvalues = []
    for late in (0.002, 0.02):
        fish = changing_fish(3000, 1, late)
        estimated = farm_model("", fish, time="weeks", change_at="estimate").fit()
        test = tg.lr_test(fit("", fish, time="weeks"), estimated, n=39)
        pvalues.append(test.pvalue)
        assert (test.df, test.method) == (2, "parametric bootstrap")
    assert pvalues[0] == 1 / 40 < 0.05 < pvalues[1]
    assert tg.lr_test(cod_model(change_at=15).fit(), cod_model(change_at="estimate").fit()).df == 1


def test_a_change_at_the_end_of_the_search_gets_a_warning_and_an_open_interval():
    with pytest.warns(tg.TagglmWarning, match="end of the range searched, 30 to 50"):
        result = farm_model(
            "", changing_fish(3000, 0), time="weeks", change_at="estimate", change_between=(30, 50)
        ).fit()
    assert result.get_prediction({"weeks": 1}, "change_at", "profile").conf_int()[0, 0] == 0


@pytest.mark.slow
def test_the_band_of_the_hazard_takes_in_every_plausible_time_of_change():
    result = cod_model(change_at="estimate").fit()
    table = result.get_prediction({"weeks": [20, 40, 80]}, "hazard").summary_frame()
    early = result.predict({"weeks": 1}, "early_rate").item()
    assert table["estimate"].round(6).tolist() == [round(early, 6), 0, 0]
    # The change may be as early as week 7 or as late as week 62.
    assert table["lower"][0] < early / 3 and table["upper"][1] > 1.1 * table["upper"][2]
    tests = result.lack_of_fit(range(8, 12), method="chi-square")
    assert tests["df"].tolist() == [7, 8, 9, 10]


def test_a_change_after_the_last_fish_is_explained():
    with pytest.warns(tg.IdentifiabilityWarning, match="late_rate:Intercept.*Check its unit"):
        farm_model("", time="years", change_at=15).fit()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("", {"time": "years"}, "needs a clock for each stage"),
        ("", {"change_at": 1}, "not both"),
        ("", {"time": "years", "change_at": -1}, "above zero"),
        ("", {"time": "years", "change_at": 1, "curve": "constant"}, "one rate"),
        ("", {"time": {"a": "years", "b": "years"}}, "column twice"),
        ("", {"time": {"at sea": "years"}}, "one word"),
        ("", {"time": {"ocean": "ocean_years", "farm": "farm_days"}}, "share one unit"),
        ("", {"curve": {"fram": "weibull"}}, 'Did you mean "farm"'),
        ("farm_shape ~ 1", {}, 'Unknown parameter "farm_shape"'),
        ("rate ~ tagger", {"links": {"farm_rate": "identity"}}, "must keep the log link"),
        ("change_at ~ tagger", {"time": "years", "change_at": "estimate"}, "no covariates"),
    ],
)
def test_a_mistake_is_explained(formula, options, message):
    with pytest.raises(tg.DataError, match=message):
        farm_model(formula, **options)


def test_stages_take_tags_told_apart_and_a_permanent_mark():
    fish = simulated_fish(keep_bare=True)
    options = {"tags": ("left", "right"), "permanent_mark": True, "time": "years"}
    one, two = fit("rate ~ tag", fish, **options), farm_model("rate ~ tag", fish, change_at=1, **options).fit()
    assert tg.lr_test(one, two).df == 1
    assert two.predict({"years": 2}).shape == (1, 2)
