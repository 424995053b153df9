import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tagglm as tg
from tagglm.cli import main


@pytest.fixture(scope="module")
def trial():
    """Simulated: each tag is lost at an exponential time, and each fish is checked once."""
    rng = np.random.default_rng(4)
    fish = pd.DataFrame({"surgeon": rng.choice(list("AB"), 400), "days": rng.choice([30, 90, 180], 400)})
    lifetime = rng.exponential(np.where(fish["surgeon"] == "A", 500, 200))
    return fish.assign(tag_present=(lifetime > fish["days"]).astype(int))


def fitted(trial, formula="rate ~ surgeon", **arguments):
    return tg.SingleTagModel.from_formula(
        formula, trial, **(arguments or {"present": "tag_present"}), time="days"
    ).fit()


def test_the_exponential_curve_is_a_binomial_glm_with_the_complementary_log_log_link(trial):
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = smf.glm("I(1 - tag_present) ~ surgeon", trial, family=family, offset=np.log(trial["days"])).fit(
        method="newton"
    )
    fit = fitted(trial)
    assert_allclose([fit.llf, *fit.params, *fit.bse], [glm.llf, *glm.params, *glm.bse], rtol=1e-5)


def test_words_losses_and_counts_give_the_same_fit(trial):
    lost = 1 - trial["tag_present"]
    counts = trial.assign(lost=lost).groupby(["surgeon", "days"], as_index=False).sum()
    others = [
        fitted(trial.assign(on=np.where(lost, "No", "yes")), present="on"),
        fitted(trial.assign(gone=lost == 1), lost="gone"),
        fitted(trial.assign(gone=np.where(lost, "shed", "retained")), lost="gone"),
        fitted(counts, counts={"present": "tag_present", "lost": "lost"}),
        fitted(trial, "rate ~ Surgeon", present="Tag Present"),
    ]
    assert_allclose([fit.llf for fit in others], fitted(trial).llf)


def test_a_return_stands_for_one_over_q_with_one_tag_and_for_fewer_with_two(trial):
    fit, rows = fitted(trial, ""), pd.DataFrame({"days": [100.0], "seeded": 1000, "returned": 500})
    q = np.exp(-np.exp(fit.params.iloc[0]) * 100)
    assert fit.predict(rows, which="weight").item() == pytest.approx(1 / q)
    weights = [tg.cage_rates(rows, shedding=fit, tags_per_fish=tags)["weight"].item() for tags in (1, 2)]
    assert weights == pytest.approx([1 / q, 1 / (q * (2 - q))])


def test_binned_retention_is_the_share_that_kept_the_tag(trial):
    assert_allclose(fitted(trial).binned_retention()["estimate"], trial.groupby("days")["tag_present"].mean())


def test_a_fit_is_saved_and_simulated_like_any_other(trial, tmp_path):
    fit = fitted(trial)
    fit.save(tmp_path / "fit.json")
    assert tg.load(tmp_path / "fit.json").llf == pytest.approx(fit.llf)
    assert fit.simulate(seed=1)["tag_present"].mean() == pytest.approx(trial["tag_present"].mean(), abs=0.07)


def test_each_model_points_to_the_other(trial):
    with pytest.raises(tg.DataError, match="use DoubleTagModel"):
        fitted(trial.assign(tag_present=trial["tag_present"] + 1))
    with pytest.raises(tg.DataError, match="use SingleTagModel"):
        tg.DoubleTagModel.from_formula("", trial, tags="tag_present", time="days")


def test_the_command_line_warns_where_one_fish_is_checked_several_times(trial, tmp_path, capsys):
    trial.assign(fish_id=trial.index // 3).to_csv(tmp_path / "trial.csv", index=False)
    assert main(["fit", str(tmp_path / "trial.csv")]) == 0
    assert "The same fish seem to be checked" in capsys.readouterr().err
