import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tagglm as tg
from tests.studies import TYPES, cod_model, farm_model


@pytest.fixture(scope="module")
def calibration():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "calibration.py"))


def test_the_packaged_tables_are_the_simulators_output():
    pd.testing.assert_frame_equal(tg.datasets.load("cod_simulated"), tg.simulators.cod_study(1999), check_dtype=False)
    assert_allclose(tg.datasets.load("farm_simulated"), tg.simulators.farm_study(2014), rtol=1e-4)


def test_the_studies_are_of_the_papers_size():
    assert_allclose(np.mean([tg.simulators.cod_study(s)[TYPES].to_numpy().sum() for s in range(10)]), 944, rtol=0.03)
    for study, fish, at_sea in (("1990s", 5947, 3640), ("2000s", 8845, 1091)):
        table = tg.simulators.farm_study(0, study=study)
        assert_allclose([len(table), (table["farm_years"] == 0).sum()], [fish, at_sea], rtol=0.07)


@pytest.mark.parametrize("mortality", [{"fishing": 0.1, "natural": 0.05}, {"fishing": 1.2, "natural": 0.9}])
def test_the_truth_is_recovered_whatever_the_mortality(mortality):
    cod = tg.simulators.cod_study(0, size=40, single=0.6, double=0.75, high_reporting=0.9, **mortality)
    farm = tg.simulators.farm_study(0, size=6, **mortality)
    for model, truth in (
        (cod_model("", cod, change_at=15, high_reporting=0.9), [0.6, 0.75, 0.97613, 0.00622, 0.00108]),
        (farm_model("", farm, curve="weibull"), [0.106, 0.858, 0.699, 1.95]),
    ):
        table = model.fit().estimates(method="wald")
        assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()
        assert (table["se"] < 0.25 * table["estimate"]).all()


@pytest.mark.slow
def test_a_part_of_the_calibration_study_is_near_its_targets(calibration):
    """Of 48 intervals, 95% coverage leaves 7 or more missing once in 100 runs; the full study has tighter limits."""
    records = [
        record
        for design, studies in (("cod-one-stage", 6), ("farm-2000s", 3))
        for seed in range(studies)
        for record in calibration["one_study"](design, seed)
    ]
    covered, rejected = ([r.value for r in records if r.measure == name] for name in ("coverage", "size"))
    assert len(covered) == 48 and sum(covered) > 41
    assert np.mean(rejected) < 0.15


@pytest.mark.parametrize(
    ("simulate", "options"),
    [
        (tg.simulators.cod_study, {"single": 1.2}),
        (tg.simulators.cod_study, {"double": {"north": 0.5}}),
        (tg.simulators.farm_study, {"natural": -1}),
    ],
)
def test_a_setting_out_of_range_is_an_error(simulate, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        simulate(0, **options)
