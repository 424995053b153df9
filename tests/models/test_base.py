import inspect

import numpy as np
import pytest

import tagglm as tg

TABLE = tg.recovery_table([[100, 50, 25], [100, 50], [100]], released=[1000, 1000, 1000])
MODELS = [getattr(tg, name) for name in tg.__all__ if name.endswith("Model") and name != "TagModel"]


@pytest.mark.parametrize("model", MODELS)
def test_a_models_signatures_show_its_own_arguments_and_the_shared_ones(model):
    _, *arguments = inspect.signature(model.configure).parameters.values()
    for signature in (inspect.signature(model), inspect.signature(model.from_formula)):
        assert list(signature.parameters)[:2] == ["formula", "data"]
        assert {"subset", "freq_weights", "missing", "links"} <= signature.parameters.keys()
        assert all(signature.parameters[argument.name].default == argument.default for argument in arguments)


def test_a_subclass_keeps_its_own_constructor():
    class Mine(tg.BrownieModel):
        def __init__(self, formula, data, **options):
            super().__init__(formula, data.head(6), **options)

    class Further(Mine):
        def configure(self):
            super().configure()

    assert Further.__init__ is Mine.__init__


@pytest.mark.parametrize("written", ["completed", "add_implied_rows"])
@pytest.mark.parametrize("called", ["completed", "add_implied_rows"])
def test_a_renamed_hook_can_be_written_and_called_under_either_name(written, called):
    def hook(self, table, given, needed):
        self.rows_given = len(table)
        return getattr(super(mine, self), called)(table, given, needed)

    mine = type("Mine", (tg.BrownieModel,), {written: hook})
    model = mine.from_formula("", TABLE.drop(index=2))
    assert (model.rows_given, len(model.frame)) == (5, 6)


def test_a_renamed_attribute_can_be_set_under_its_released_name_on_a_mixin_or_on_the_model():
    class Mixin:
        at_sea = "lost_all"

    class FromMixin(Mixin, tg.DoubleTagModel):
        pass

    class FromConfigure(tg.DoubleTagModel):
        def configure(self, tags):
            super().configure(tags)
            self.at_sea = "lost_all"

    for model in (FromMixin, FromConfigure):
        assert model.from_formula("", {"tags": [2, 1]}, tags="tags").retention_quantity == "lost_all"
    assert tg.CadiganBratteyModel.at_sea == "retention_at_sea"


def test_a_users_model_gets_murphy_and_topels_correction_by_naming_its_external_input():
    from tagglm.core.model.external import ExternalInput

    class Ratio(tg.TagModel):
        def configure(self):
            self.parameters = (tg.Parameter("ratio", tg.LOG),)
            self.outcomes, self.inputs = {"low": "low", "high": "high"}, {"offset": "offset"}

        def log_weights(self, values, inputs):
            return [np.log(values["ratio"]) + inputs["offset"], 0.0]

        def external_input(self):
            return ExternalInput("offset", np.array([[0.2]]), lambda rng: rng.normal(1, 0.2, 1))

    fit = Ratio.from_formula("", {"low": [120], "high": [50], "offset": [1.0]}).fit()
    assert fit.bse.item() == pytest.approx(np.sqrt(1 / 120 + 1 / 50 + 0.2**2), rel=1e-6)
