import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import COUNTS, fit, no_shedding
from tests.studies import cod_model, farm_model, reward_model


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_retention_has_a_panel_a_group_with_the_fit_over_binned_estimates(fish):
    result = fit("initial ~ 1; rate ~ tagger", fish)
    axes = result.plot_retention(bins=1).axes
    assert [ax.get_title()[:8] for ax in axes] == ["tagger A", "tagger B", "tagger C"]
    time, drawn = axes[1].lines[0].get_data()
    assert_allclose(drawn, result.predict({"years": time, "tagger": "B"}))
    rows = fish[fish["tagger"] == "B"]
    both = (rows["tags"] == 2).sum()
    assert_allclose(axes[1].collections[-1].get_offsets(), [[rows["years"].mean(), 2 * both / (both + len(rows))]])


def test_the_hazards_band_shows_what_a_rate_of_zero_does_not_rule_out():
    result = fit("initial ~ 1", no_shedding(), counts=COUNTS)
    (ax,) = result.plot_hazard().axes
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, result.estimates()["upper"][1], rtol=1e-3)
    assert ax.get_ylim()[1] > top


def test_without_times_retention_is_drawn_against_a_covariate_or_by_group(fish):
    assert fit("initial ~ length", fish, time=None).plot_retention().get_supxlabel() == "length"
    result = fit("initial ~ gear + tag", fish, tags=("left", "right"), time=None)
    assert [tick.get_text()[:8] for tick in result.plot_retention().axes[0].get_yticklabels()] == [
        "gear hoo",
        "gear net",
    ]
    with pytest.raises(tg.DataError, match="no time"):
        result.plot_hazard()


def test_residuals_are_drawn_against_time_and_each_covariate(fish):
    result = fit("rate ~ tagger + length", fish)
    axes = result.plot_residuals("pearson").axes
    assert [ax.get_xlabel() for ax in axes] == ["Time at liberty (years)", "tagger", "length"]
    assert_allclose(np.sort(axes[0].collections[0].get_offsets()[:, 1]), np.sort(result.residuals()["residual"]))
    assert len(result.plot_residuals(against="gear").axes) == 2


def test_labels_are_data_and_the_users_style_is_untouched(fish):
    before = dict(plt.rcParams)
    result = fit("rate ~ tagger", fish.replace({"tagger": {"A": r"$\nonsense{$"}}))
    for figure in (result.plot_retention(), result.plot_residuals()):
        figure.savefig(io.BytesIO(), format="png")
    assert dict(plt.rcParams) == before


@pytest.mark.slow
def test_the_panel_has_each_conditional_residual_against_the_papers_covariates_by_region():
    result = cod_model().fit()
    axes = result.plot_residuals("conditional").axes
    assert [ax.get_title().split(",")[0] for ax in axes[:3]] == ["single", "both", "one"]
    labels = ["Time at liberty (weeks)", "recapture_week", "release_week", "length", "gear"]
    assert [ax.get_xlabel() for ax in axes[::3]] == labels
    rows = result.residuals("conditional").query("outcome == 'one'").join(result.model.frame[["region", "length"]])
    means = rows.query("region == '3Psc'").groupby("length")["residual"].mean()
    assert_allclose(axes[11].collections[-1].get_offsets(), means.reset_index())
    assert sum(line.get_linestyle() == "--" for line in axes[2].lines) == 2


def test_binned_retention_is_corrected_for_reporting_and_loss_at_capture():
    truth = {"single": 0.4, "double": 0.9, "handling": 0.8, "rate": 0.005, "late_rate": None}
    (ax,) = cod_model("", tg.simulators.cod_study(0, size=40, **truth)).fit().plot_retention(bins=4).axes
    weeks, retention = np.transpose(ax.collections[-1].get_offsets())
    assert_allclose(retention, np.exp(-0.005 * weeks), atol=0.025)


def test_each_stage_is_drawn_with_the_other_clock_at_zero():
    result = farm_model(curve="weibull").fit()
    for figure, which, count in ((result.plot_retention(), "retention", 3), (result.plot_hazard(), "hazard", 2)):
        time, drawn = figure.axes[1].lines[0].get_data()
        assert_allclose(drawn, result.predict({"ocean_years": 0, "farm_years": time}, which))
        assert len(figure.axes) == count


def test_a_step_in_the_hazard_is_drawn_where_it_is():
    time, drawn = farm_model(time="years", change_at=0.7).fit().plot_hazard().axes[0].lines[0].get_data()
    assert_allclose(time[np.flatnonzero(np.diff(drawn)) + np.arange(2)], 0.7, rtol=1e-5)


def test_reporting_is_drawn_against_the_reward_and_retention_is_refused():
    result = reward_model().fit()
    fitted, assumed = (marks.get_offsets() for marks in result.plot_reporting().axes[0].collections[1:])
    assert_allclose([*fitted, *assumed], np.column_stack([[0, 20, 50, 100], result.predict()[:4]]))
    with pytest.raises(tg.DataError, match="plot_reporting"):
        result.plot_retention()
