import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.fish import COUNTS, fit, no_shedding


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
    own = fish[fish["tagger"] == "B"]
    both = (own["tags"] == 2).sum()
    assert_allclose(axes[1].collections[-1].get_offsets(), [[own["years"].mean(), 2 * both / (both + len(own))]])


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
