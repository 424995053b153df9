"""Every public attribute that a model or a fit inherits from statsmodels is right, or refuses and says what to use."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults

import tagglm as tg
from tests.fish import COUNTS, one_row_a_fish
from tests.studies import cod_model, farm_model, reward_model, tagger_fish

pytestmark = pytest.mark.filterwarnings("ignore::tagglm.TagglmWarning")
GROUPS = pd.DataFrame(
    {"gear": list("aabbcc"), "years": [1, 3] * 3, "both": [80, 40, 60, 25, 50, 30], "one": [15, 22, 25, 30, 9, 11]}
)
TRIANGLE = tg.recovery_table([[105, 48, 27], [95, 56], [101]], released=[1000] * 3)
TANK = GROUPS.rename(columns={"both": "present", "one": "lost"})


def programme():
    study = tg.simulators.anglers(1, released=1500)
    return tg.ProgrammeModel("capture ~ 1", tg.link_recaptures(study.releases, study.recaptures), period="year")


def cod_by_fish():
    returns = tg.simulators.cod_study(1, table="returns")
    released = {name: f"released_{name}" for name in ("single", "double", "high")}
    return tg.CadiganBratteyModel("", returns, kind="kind", released=released, time="weeks")


MODELS = {
    "double tags, grouped": lambda: tg.DoubleTagModel("rate ~ gear", GROUPS, counts=COUNTS, time="years"),
    "double tags, by fish": lambda: tg.DoubleTagModel("rate ~ gear", one_row_a_fish(GROUPS), tags="tags", time="years"),
    "Bayliff-Mobrand": lambda: tg.BayliffMobrandModel("rate ~ gear", GROUPS, counts=COUNTS, time="years"),
    "single tags": lambda: tg.SingleTagModel(
        "rate ~ gear", TANK, counts={x: x for x in ("present", "lost")}, time="years"
    ),
    "two stages": lambda: farm_model("ocean_rate ~ tagger"),
    "cod, grouped": cod_model,
    "cod, by fish": cod_by_fish,
    "rewards": reward_model,
    "seeding": lambda: tg.SeedingModel("", tg.datasets.load("seeding_cages")),
    "overdispersed seeding": lambda: tg.SeedingModel("", tg.datasets.load("seeding_cages"), overdispersed=True),
    "Brownie": lambda: tg.BrownieModel("", TRIANGLE),
    "Hoenig": lambda: tg.HoenigModel("", TRIANGLE, reporting=0.4),
    "programme": programme,
    "random effects": lambda: tg.DoubleTagModel("rate ~ (1 | tagger)", tagger_fish(), tags="tags", time="years"),
}
ADDED = [
    "resid",
    "resid_pearson",
    "resid_response",
    "deviance",
    "pearson_chi2",
    "llnull",
    "null_deviance",
    "exog",
    "update",
]
NAMES_A_CALL = re.compile(r"[Uu]se \w|as in|choices are|none to choose")


def inherited(base):
    return [name for name in dir(base) if not name.startswith("_")]


def outcome(owner, name, fit, path):
    """Use an attribute as statsmodels' manual does. Give its value, or None if it refuses properly."""
    first = np.eye(len(fit.params))[:1]
    arguments = {"params": fit.params, "r_matrix": first, "term_name": "gear", "path": path, "fun": np.exp}
    arguments |= {"formula": fit.model.written(), "data": fit.model.frame}
    try:
        if callable(value := getattr(owner, name)):
            needed = [p.name for p in inspect.signature(value).parameters.values() if p.default is p.empty]
            given = [arguments[x] for x in needed if x in arguments]
            options = {"bootstrap": {"n": 3, "seed": 1}, "from_formula": fit.model.options}.get(name, {})
            value = value(*given, **options)
    except (NotImplementedError, ValueError) as error:
        assert NAMES_A_CALL.search(str(error)), f"{name}: {error}"
        return None
    return True if value is None else value


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_inherited_attribute_answers_or_names_the_call_to_use(name, tmp_path):
    fit, path = MODELS[name]().fit(), tmp_path / "fit.json"
    fit.save(path)
    of_fit = {x: outcome(fit, x, fit, path) for x in [*inherited(GenericLikelihoodModelResults), *ADDED]}
    of_model = {x: outcome(fit.model, x, fit, path) for x in [*inherited(GenericLikelihoodModel), "exog"]}
    assert_allclose([of_model["loglike"], -of_model["nloglike"], of_fit["update"].llf, of_fit["load"].llf], fit.llf)
    assert_allclose(of_fit["aic"], -2 * fit.llf + 2 * fit.df_model)
    assert_allclose(of_model["predict"], of_fit["predict"], rtol=1e-6, atol=1e-9)
    assert of_fit["llnull"] <= fit.llf + 1e-6 and fit.model.df_model == len(fit.params)
    assert of_model["exog"].shape == (len(fit.model.design_frame), len(fit.params))
    assert_allclose(np.sum(of_fit["resid"] ** 2), of_fit["deviance"])
    if not fit.at_boundary and not fit.unidentified:
        assert_allclose(np.linalg.inv(-of_fit["hessv"]), fit.cov_params(), rtol=1e-4, atol=1e-8)
        assert_allclose(of_model["score"], 0, atol=1e-4)
    if name == "random effects":
        assert of_fit["bsejhj"] is None and of_fit["pvalues"].isna().tolist() == [False, True]
        assert np.isnan(of_fit["wald_test_terms"].table["pvalue"].iloc[-1])
        return
    assert_allclose(of_model["loglikeobs"].sum(), fit.llf)
    if name == "overdispersed seeding":  # Its fish are not independent, so they have no gradients of their own.
        assert of_fit["bsejhj"] is of_fit["bsejac"] is None
        return
    assert_allclose(of_fit["bsejhj"], fit.model.fit(cov_type="HC0").bse, rtol=1e-6)
    if name != "seeding":  # Its cages are overdispersed, and the other models are near the truth.
        ratios = np.array([of_fit["bsejac"], of_fit["bsejhj"]]) / fit.bse.to_numpy()
        assert np.nanmax(np.abs(np.log(ratios))) < np.log(2)


@pytest.mark.parametrize("name", ["bse", "bsejac", "bsejhj", "covjac", "covjhj", "hessv", "llnull", "bic", "df_resid"])
def test_grouped_rows_and_single_fish_give_one_value(name):
    grouped, by_fish = (MODELS[f"double tags, {form}"]().fit() for form in ("grouped", "by fish"))
    assert_allclose(getattr(grouped, name), getattr(by_fish, name), rtol=1e-6, atol=1e-10)


def test_a_binomial_model_agrees_with_statsmodels_glm():
    table = TANK.assign(share=TANK["present"] / (TANK["present"] + TANK["lost"]))
    fit = tg.SingleTagModel("initial ~ gear", table, counts={x: x for x in ("present", "lost")}).fit()
    theirs = sm.GLM(table[["present", "lost"]], fit.model.exog, sm.families.Binomial()).fit()
    for name in ("params", "bse", "deviance", "null_deviance", "pearson_chi2", "resid_deviance", "resid_pearson"):
        assert_allclose(getattr(fit, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(fit.resid_response, table["share"] - theirs.fittedvalues, atol=1e-9)
    assert_allclose(fit.conf_int(cols=[1]), theirs.conf_int().iloc[[1]], rtol=1e-6)
    fish = one_row_a_fish(GROUPS)
    pairs = sm.GLM.from_formula("I(tags - 1) ~ gear", fish, family=sm.families.Binomial()).fit().t_test_pairwise("gear")
    pd.testing.assert_frame_equal(fit.t_test_pairwise("gear").result_frame, pairs.result_frame, rtol=1e-5)
    statistic, _, df = fit.compare_lr_test(fit.update("initial ~ 1"))
    assert_allclose([statistic, df], [theirs.null_deviance - theirs.deviance, 2])


def test_what_fit_would_ignore_is_said():
    class Penalised(tg.DoubleTagModel):
        def loglike(self, params):
            return super().loglike(params) - params @ params

    with pytest.warns(tg.TagglmWarning, match="its own loglike, which fit.. does not use"):
        Penalised("", GROUPS, counts=COUNTS).fit()
    with pytest.raises(ValueError, match="no t distribution"):
        MODELS["Brownie"]().fit(use_t=True)
    with pytest.raises(AttributeError, match="Use params"):
        _ = MODELS["Brownie"]().fit().coef
