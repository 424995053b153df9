"""The bias of ProgrammeModel's F and the coverage of its 90% intervals, in programmes simulated fish by fish.

Run ``python benchmarks/programme.py PART [DESIGN ...]``. The parts are

    bias       one programme of a million fish for each scenario
    coverage   300 programmes of 10,000 fish for each of five scenarios
    small      40 programmes of 1,000 fish for each scenario
    harder     Weibull shedding, selectivity by length, releases whose F differ, and too few assumptions

The first three use an independent simulator, whose folder --simulator names. It exits non-zero if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import tagglm as tg

SIMULATOR = Path(__file__).parents[2] / "shared" / "programme"
COVERED = ["baseline", "summer", "cr_left_on", "unmixed", "all"]
TAGGERS = "initial ~ tagger; rate ~ tagger"
CAPTURE = "capture ~ fishery * C(year) + fishery:C(month)"
ANGLERS = f"{TAGGERS}; reporting ~ fishery; release_mortality = 0.1; clipped = 0.5"
GIVEN = f"{ANGLERS}; natural = 0.2"
#: For each harder design: the simulator's arguments, the formula, the model's arguments and those of the fit.
HARDER: dict[str, tuple[dict[str, Any], str, dict[str, Any], dict[str, Any]]] = {
    "M estimated": ({}, ANGLERS, {}, {}),
    "M and tagging survival estimated": ({"survives_tagging": 0.85}, f"{ANGLERS}; survives_tagging ~ 1", {}, {}),
    "Weibull": ({"shape": 0.5}, GIVEN.replace("initial ~ tagger", "initial ~ 1"), {"curve": "weibull"}, {}),
    "Weibull ignored": ({"shape": 0.5}, GIVEN, {}, {}),
    "length": ({"length_effect": 0.06}, f"{GIVEN}; {CAPTURE} + length", {"bins": 10}, {}),
    "length ignored": ({"length_effect": 0.06}, GIVEN, {}, {}),
    "trips ignored": ({"trip_sd": 0.4}, GIVEN, {}, {}),
    "trips as clusters": ({"trip_sd": 0.4}, GIVEN, {}, {"cov_type": "cluster"}),
}


def scenarios(folder: Path) -> tuple[dict[str, Any], Any]:
    sys.path.insert(0, str(folder))
    return __import__("scenarios").S, __import__("simulator").simulate


def scenario_formula(programme: Any) -> str:
    """Give the formula of a scenario, with the values that returns cannot tell set to the truth."""
    terms = ["fishery"] * (len({fishery.reporting for fishery in programme.fisheries}) > 1)
    terms += ["C(tags)"] * (programme.two_tag_odds != 1)
    return (
        f"{TAGGERS}; reporting ~ {' + '.join(terms) or 1}; natural = {programme.natural}; "
        f"survives_tagging = {1 - programme.tagging_mortality}; release_mortality = {programme.release_mortality}; "
        f"clipped = {programme.clipped[0]}"
    )


def errors_of(model: Any, truth: pd.Series, test_fit: bool = False, **options: Any) -> pd.DataFrame:
    """Fit a model, and compare each year's F with the truth."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(**options)
        table = fit.mortality(alpha=0.1).query("parameter == 'fishing'").set_index("year")
    truth = truth.reindex(table.index)
    columns = {"error": table["estimate"] / truth - 1, "covers": table["lower"].le(truth) & table["upper"].ge(truth)}
    columns |= {"no F": table["estimate"].isna(), "width": (table["upper"] - table["lower"]) / truth}
    columns |= {"not converged": not fit.converged, "warned": bool(caught), "silent": not (fit.converged or caught)}
    columns |= {"misfit": fit.lack_of_fit(by=["release_date", "year"]).pvalue < 0.05} if test_fit else {}
    return pd.DataFrame(columns).astype(float)


def scenario(folder: Path, name: str, fish: int, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", tg.DataWarning)
    programmes, simulate = scenarios(folder)
    programme = replace(programmes[name], fish=fish // programmes[name].release_years)
    releases, recaptures, truth = simulate(programme, seed)
    linked, end = tg.link_recaptures(releases, recaptures), programme.end or "2020-12-31"
    model = tg.ProgrammeModel.from_formula(scenario_formula(programme), linked, end=end)
    return errors_of(model, truth["F"].groupby("year").sum()).assign(seed=seed)


def harder(name: str, fish: int, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", tg.DataWarning)
    design, formula, arguments, options = HARDER[name]
    study = tg.simulators.anglers(seed, released=fish, **design)
    linked = tg.link_recaptures(study.releases, study.recaptures)
    model = tg.ProgrammeModel.from_formula(formula, linked, end="2021-12-31", **arguments)
    truth = study.truth.groupby("year")["fishing"].sum()
    return errors_of(model, truth, name in ("M estimated", "trips ignored"), **options).assign(seed=seed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["bias", "coverage", "small", "harder"])
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--studies", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--simulator", type=Path, default=SIMULATOR)
    options = parser.parse_args()
    part, folder = options.part, options.simulator
    if part != "harder" and not (folder / "scenarios.py").exists():
        print(f"The independent simulator is not in {folder}, so this part is skipped.")
        return 0
    fish, studies = {"bias": (10**6, 1), "coverage": (10_000, 300), "small": (1000, 40), "harder": (10_000, 100)}[part]
    names = options.designs or list(
        HARDER if part == "harder" else COVERED if part == "coverage" else scenarios(folder)[0]
    )
    rows = {}
    for name in names:
        task, fixed = (harder, (name, fish)) if part == "harder" else (scenario, (folder, name, fish))
        tasks = [joblib.delayed(task)(*fixed, seed) for seed in range(1, (options.studies or studies) + 1)]
        found = pd.concat(joblib.Parallel(options.jobs if len(tasks) > 1 else 1)(tasks))
        by_study = found.groupby("seed").mean()  # One programme's years share their errors.
        extra = {"median error": found["error"].median(), "worst year": found["error"].abs().max()}
        extra |= {"width": found["width"].median(), "se of covers": by_study["covers"].sem()}
        rows[name] = 100 * pd.Series(found.drop(columns="seed").replace(np.inf, np.nan).mean().to_dict() | extra)
        print(f"{name}: " + ", ".join(f"{key} {value:.1f}%" for key, value in rows[name].dropna().items()), flush=True)
    table = pd.DataFrame(rows).T
    met = {"bias": table["error"].abs() < 3, "coverage": table["covers"].between(86, 94)}.get(
        part, table["silent"] == 0
    )
    return int(not met.all())


if __name__ == "__main__":
    sys.exit(main())
