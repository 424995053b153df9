import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tagglm as tg
from tests.fish import COUNTS, fit
from tests.studies import TYPES, cod_model, farm_model, reward_model


def test_each_bin_has_the_rate_of_a_fit_with_the_bins_as_a_factor():
    cod = tg.datasets.load("cod_simulated")
    cod["bin"] = pd.cut(cod["weeks"], 5, labels=False)
    plain, binned = cod_model("", cod).fit(), cod_model("rate ~ C(bin)", cod).fit()
    test = plain.lack_of_fit(5)
    assert_allclose(test.table["rate"], binned.predict({"bin": range(5)}, "rate"), rtol=1e-5)
    assert_allclose([test.statistic, test.pvalue], [g := 2 * (binned.llf - plain.llf), stats.chi2.sf(g, 4)], rtol=1e-6)
    several = plain.lack_of_fit(range(3, 16), method="chi-square")
    assert several["bins"].tolist() == list(range(3, 16)) == (several["df"] + 1).tolist()
    assert_allclose([several["statistic"][2], *several["estimates"][2]], [test.statistic, *test.table["rate"]])


def test_an_empty_bin_costs_no_degree_of_freedom_and_a_rate_of_zero_does():
    counts = pd.DataFrame({"years": [0.5, 1, 2.5, 9, 10], "both": [50, 40, 30, 20, 20], "one": [0, 0, 9, 12, 14]})
    for result in (
        fit("", counts, counts=COUNTS),
        farm_model("", counts, tags=None, counts=COUNTS, time="years", change_at=5).fit(),
    ):
        test = result.lack_of_fit(5)
        assert test.table["fish"].tolist() == [90, 39, 0, 0, 66]
        assert_allclose(test.table["rate"][:4], [0, -np.log(60 / 69) / 2.5, np.nan, np.nan], rtol=1e-4)
        assert test.df == 2


def test_a_narrow_rejection_in_sparse_bins_is_simulated():
    counts = pd.DataFrame({"years": [1, 2, 3], "both": [40, 40, 40], "one": [6, 1, 8]})
    sparse = fit("", counts, counts=COUNTS)
    plain, chosen = sparse.lack_of_fit(3, method="chi-square"), sparse.lack_of_fit(3)
    assert 0.01 < plain.pvalue < 0.05
    assert (chosen.method, chosen.statistic) == ("parametric bootstrap", plain.statistic)
    assert fit("", counts.assign(both=400, one=[40, 42, 75]), counts=COUNTS).lack_of_fit(3).method == "chi-square"


def test_a_count_of_bins_that_gives_no_test_is_a_row_of_nan():
    counts = pd.DataFrame({"years": [1, 2, 9, 10], "both": 40, "one": [3, 9, 20, 26], "late": list("nnyy")})
    with pytest.warns(tg.TagglmWarning, match="no test with 2 bins"):
        table = fit("rate ~ late", counts, counts=COUNTS).lack_of_fit([2, 10])
    assert table["pvalue"].isna().tolist() == [True, False]


def test_fletchers_dispersion_is_pearsons_over_one_plus_the_mean_relative_excess():
    cod = tg.datasets.load("cod_simulated")
    by = ["experiment", "length", "weeks", "gear"]
    rows = cod.assign(**{name: 2 * cod[name] for name in TYPES})
    result = cod_model("", rows).fit()
    observed = rows[TYPES].to_numpy()
    expected = result.predict(which="probabilities") * observed.sum(axis=1, keepdims=True)
    pearson = ((observed - expected) ** 2 / expected).sum() / (3 * len(rows) - 4)
    assert_allclose(result.dispersion(by, "pearson"), pearson)
    assert_allclose(result.dispersion(by), pearson / (1 + (observed / expected - 1).sum() / (3 * len(rows))))
    assert 1.7 < result.dispersion() < 2.3  # Every fish was counted twice.


def test_fletchers_dispersion_holds_up_where_pearsons_does_not():
    rng, years = np.random.default_rng(0), np.geomspace(0.005, 3, 80)
    q, found = np.exp(-0.1 * years), []
    for _ in range(60):
        both = rng.binomial(6, q / (2 - q), 80)
        result = fit("", {"years": years, "both": both, "one": 6 - both}, counts=COUNTS)
        found.append([result.dispersion(method=method) for method in ("pearson", "fletcher")])
    pearson, fletcher = np.transpose(found)
    assert fletcher.std() < pearson.std() / 2
    assert abs(fletcher.mean() - 1) < 0.05


@pytest.mark.parametrize(
    ("build", "kind"), [(cod_model, "quantile"), (cod_model, "conditional"), (reward_model, "deviance")]
)
def test_the_envelope_holds_the_residuals_of_a_true_model(build, kind):
    result = build().fit()
    table = result.envelope(kind, n=39)
    assert_allclose(table["residual"], np.sort(result.residuals(kind)["residual"]))
    assert table["outside"].mean() < 0.2
    assert table.equals(result.envelope(kind, n=39))


def test_the_envelope_shows_overdispersion_and_expands_weights():
    counts = pd.DataFrame({"years": 1, "both": [45, 20] * 15, "one": [5, 30] * 15})
    assert fit("", counts, counts=COUNTS).envelope(n=39)["outside"].mean() > 0.8
    weighted = fit("", {"years": [1, 1, 2, 2], "tags": [1, 2, 1, 2], "n": [20, 80, 30, 70]}, freq_weights="n")
    assert len(weighted.envelope(n=19)) == 200
