"""What can be done with a programme's fit: tests, residuals, resampling, plots and saved files."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tagglm as tg
from tests.models.programme.helpers import (
    END,
    GIVEN,
    NO_SHEDDING,
    histories,
    model,
    one_release,
    rows,
    study,
    yearly_fit,
)

SIMPLE = f"{GIVEN}; capture ~ fishery"


def test_nested_fits_are_tested_though_their_classes_of_fish_differ():
    fish = histories().assign(crew=lambda fish: fish["tagger"] == "T3")
    small, middle, large = (
        model(f"{SIMPLE}; rate ~ {terms}", fish, period="year").fit() for terms in ("1", "crew", "tagger")
    )
    test = tg.lr_test(small, large)
    assert (test.df, tg.lr_test(middle, large).df) == (2, 1) and test.statistic == pytest.approx(
        2 * (large.llf - small.llf)
    )
    assert tg.anova(large).loc["rate:tagger", "statistic"] == pytest.approx(test.statistic, abs=1e-6)
    with pytest.raises(ValueError, match="not nested"):
        tg.lr_test(large, yearly_fit())
    with pytest.raises(ValueError, match="one end= and one period="):
        tg.compare({"year": small, "quarter": model(SIMPLE, period="quarter").fit()})


def test_a_profile_limit_is_where_a_fit_with_that_value_fixed_loses_the_right_likelihood():
    formula = SIMPLE.replace("; natural = 0.2", "")
    fit = model(formula, period="year").fit()
    limit = fit.get_prediction({"none": [0]}, "natural", "profile").summary_frame()["upper"].item()
    assert 2 * (fit.llf - model(f"{formula}; natural = {limit}", period="year").fit().llf) == pytest.approx(
        3.8415, abs=0.01
    )


def test_the_profile_of_mortality_is_the_binomial_profile():
    fish = one_release({"2020-07-01": 5}, released=100)
    fit = model(f"{NO_SHEDDING}; natural = 0", fish, reporting=1, end="2020-12-31", period="year").fit()
    for limit in rows(fit.mortality(method="profile"), "exploitation").loc[0, ["lower", "upper"]]:
        assert 2 * (fit.llf - 5 * np.log(limit) - 95 * np.log1p(-limit)) == pytest.approx(3.8415, abs=0.01)


def test_a_fishery_that_lets_no_fish_go_is_at_a_boundary():
    fit = yearly_fit()
    nets = fit.get_prediction({"fishery": ["nets"]}, "let_go", "profile").summary_frame().iloc[0]
    returns = (fit.model.frame["fishery"] == "nets").sum()
    assert (nets["estimate"], nets["at_boundary"]) == (0, True) and nets["upper"] == pytest.approx(
        1.92 / returns, rel=0.2
    )


def test_residuals_count_the_returns_that_have_what_the_cells_need():
    fit, fish = yearly_fit(), histories()
    table = fit.residuals()
    dated = fish.dropna(subset="recapture_date")
    counts = dated.groupby(["release_year", dated["recapture_date"].dt.year.astype(int)]).size()
    assert list(table["observed"]) == list(counts) and table["expected"].sum() == pytest.approx(len(dated), rel=0.01)
    assert fit.residuals(by="tagger")["observed"].sum() == fish["returned"].sum()
    assert list(fit.residuals(by="length")["fish"]) == pytest.approx([600] * 10, rel=0.4)
    with pytest.raises(tg.DataError, match="does not know a return's month"):
        fit.residuals(by="month")


def test_simulated_programmes_have_the_expected_returns_and_the_real_share_undated():
    fit, cells = yearly_fit(), ["release_year", "year", "fishery", "fate", "tags"]
    pooled, expected = fit.model.pooled_cells(cells, 10), fit.residuals(by=cells)
    drawn = [model(fit.model.formula, fit.simulate(seed), period="year") for seed in range(12)]
    mean = np.mean([pooled.observed(other.counts) for other in drawn], axis=0)[expected.index]
    assert (np.abs(mean - expected["expected"]) < 4.5 * np.sqrt(expected["expected"] / 12) + 0.2).all()
    undated = [(other.frame["returned"] & other.frame["recapture_date"].isna()).sum() for other in (fit.model, *drawn)]
    assert np.mean(undated[1:]) == pytest.approx(undated[0], rel=0.15)


@pytest.mark.slow
def test_the_test_of_fit_has_the_distribution_that_simulation_gives():
    fit = yearly_fit()
    tests = [model(fit.model.formula, fit.simulate(seed), period="year").fit().lack_of_fit() for seed in range(60)]
    assert np.mean([test.statistic for test in tests]) == pytest.approx(tests[0].df, abs=2)
    assert 0.4 < np.mean([test.pvalue for test in tests]) < 0.6


def test_releases_that_differ_show_in_the_dispersion_and_widen_the_clustered_errors():
    assert model().fit().dispersion(by="release_date") < 1.5
    built = model(SIMPLE, study(trip_sd=0.6)[0], period="year")
    plain, clustered = built.fit(), built.fit(cov_type="cluster")
    assert plain.dispersion(by="release_date") > 4 and plain.lack_of_fit(by="release_date").pvalue < 1e-6
    assert (rows(clustered.mortality())["se"] > 1.3 * rows(plain.mortality())["se"]).all()
    scores = built.frame[["release_date"]].reset_index(drop=True).join(pd.DataFrame(built.score_obs(plain.params)))
    totals = scores.groupby("release_date").sum().to_numpy()[:, plain.bse.notna()]
    bread = plain.cov_params().dropna(how="all").dropna(axis=1).to_numpy()
    correction = 60 / 59 * 5999 / (6000 - plain.df_model)
    np.testing.assert_allclose(
        clustered.bse.dropna() ** 2, np.diag(bread @ totals.T @ totals @ bread) * correction, rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{}, {"method": "fish"}, {"cluster": "release_date"}])
def test_the_bootstrap_gives_the_standard_error_of_mortality(arguments):
    fit = model(SIMPLE, period="year", known={"survives_tagging": {"estimate": 0.9, "se": 0.04}}).fit()
    boot = fit.bootstrap(50, seed=1, **arguments)
    assert (
        rows(boot.mortality())["se"][1] == pytest.approx(rows(fit.mortality())["se"][1], rel=0.3) and not boot.n_failed
    )


@pytest.mark.slow
def test_the_posterior_of_one_year_is_the_beta_distribution():
    fish = one_release({"2020-07-01": 100})
    fit = model(f"{NO_SHEDDING}; natural = 0", fish, reporting=1, end="2020-12-31", period="year").fit()
    posterior = fit.sample(600, 2, seed=1)
    found = rows(posterior.mortality(), "exploitation").iloc[0]
    assert list(found[["estimate", "se"]]) == pytest.approx([101 / 1001, 0.00952], abs=0.0015)
    assert 0.3 < posterior.predictive_pvalue(n=200)["pvalue"].item() < 0.7


def test_a_fit_with_every_argument_is_saved_and_pickled_whole(tmp_path):
    fit = model(
        "capture ~ fishery + offset(np.log(hooks)) + age",
        period="year",
        subset="reward == 0",
        effort={"year": np.arange(2016, 2022), "hooks": [9.0, 10, 13, 10, 7, 7]},
        reporting={"anglers": {"estimate": 0.55, "se": 0.03}, "nets": 0.3},
        shedding=tg.Retention(0.93, 0.12),
        known={"natural": {"estimate": 0.2, "se": 0.03}},
        cuts=[0, 55, 200],
    ).fit(cov_type="cluster")
    fit.save(tmp_path / "fit.json")
    for again in (tg.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(
            again.mortality()[["estimate", "se"]], fit.mortality()[["estimate", "se"]], rtol=1e-7
        )
        assert again.model.options["end"] == END


def test_a_saved_programme_of_format_5_opens():
    fit = tg.load(Path(__file__).parents[2] / "saved" / "format-5-programme-made-up.json")
    assert rows(fit.mortality(), "exploitation")["estimate"].item() == pytest.approx(10 / 50 / 0.5)


def test_the_plots_draw_the_tables():
    fit = yearly_fit()
    (ax,) = fit.plot_mortality(which="exploitation").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rows(fit.mortality(), "exploitation")["estimate"])
    labels = [text.get_text() for text in fit.plot_mortality(["year", "fishery"]).legends[0].get_texts()]
    assert labels[:3] == ["Fishing mortality, fishery anglers", "Fishing mortality, fishery nets", "Natural mortality"]
    assert [ax.get_xlabel() for ax in fit.plot_residuals().axes[:3]] == ["release_year", "year", "Years since release"]
    assert len(fit.envelope(n=3)) == len(fit.residuals())
    plt.close("all")
    with pytest.raises(tg.DataError, match="double_tags"):
        fit.plot_retention()


def test_the_summary_lists_what_was_assumed_and_what_is_unknown():
    text = " ".join(str(yearly_fit().summary()).split())
    for phrase in ("natural = 0.2", "high_reporting = 1", "survives_tagging = 1", "clipped = 0.5"):
        assert f"Assumed: {phrase}," in text
    assert "have no date" in text and "takes the higher reward" in text


def test_mortality_without_years_is_still_a_yearly_rate():
    fit = model(f"{GIVEN}; capture ~ fishery", period="year").fit()
    yearly, overall = fit.mortality(["year", "fishery"]).query("year == 2018"), fit.mortality("fishery")
    np.testing.assert_allclose(overall[["estimate", "se"]], yearly[["estimate", "se"]], rtol=1e-8, atol=1e-12)
    assert not overall["partial"].any()


@pytest.mark.parametrize(
    ("end", "years"), [("2022-06-30", 1.0), ("2022-09-30", 1 + 92 / 365), ("2022-12-31", 1 + 184 / 365)]
)
def test_a_study_with_one_rate_gives_it_per_year_however_long_it_lasts(end, years):
    fish = one_release({}, date="2021-07-01")
    fish["returned"] = np.arange(1000) < 100
    formula = "capture ~ 1; natural = 0; initial = 1; rate = 0"
    table = model(formula, fish, reporting=0.5, end=end, mixing_days=0).fit().mortality(None)
    assert rows(table)["estimate"].item() == pytest.approx(-np.log(0.8) / years, rel=1e-6)


def test_an_infinite_rate_gets_a_warning():
    fish = one_release({"2020-07-01": 200, "2021-07-01": 300})  # With half reported, that is more than survive.
    fit = model("natural = 0.2; initial = 1; rate = 0", fish, reporting=0.5, period="year").fit()
    with pytest.warns(tg.IdentifiabilityWarning, match="no upper limit"):
        assert np.isinf(rows(fit.mortality())["estimate"][1])


@pytest.mark.parametrize("date", ["2020-04-30", "2020-05-31", "2020-04-10"])
def test_a_few_days_in_common_do_not_set_the_ratio_of_two_years(date):
    """The returns are those expected with F 0.3 and M 0.2, up to the end of the month of release a year later."""
    edges = pd.DatetimeIndex([date, *pd.date_range(pd.Timestamp(date) + pd.Timedelta(days=1), periods=13, freq="MS")])
    counts = -np.diff(np.exp(-0.5 * (edges - edges[0]).days / 365)) * 0.6 * 4000
    counts[0] *= counts[0] > 10  # By chance, nothing comes back in a first month of one day.
    fish = one_release(dict(zip(edges.strftime("%Y-%m-%d"), counts.round().astype(int), strict=False)), 4000, date)
    end = edges[-1] - pd.Timedelta(days=1)
    fit = model("natural = 0.2; initial = 1; rate = 0", fish, reporting=1, end=end).fit()
    assert rows(fit.mortality(None))["estimate"].item() == pytest.approx(0.3, rel=0.02)
    assert fit.mortality()["partial"].all()
