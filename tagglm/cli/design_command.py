"""The `tagglm design` command, which prints the precision and power of a planned study."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from tagglm.core.data.errors import DataError
from tagglm.planning.design import StudyDesign, UnreachableCVError
from tagglm.report.numbers import joined, percent
from tagglm.tables.files.plain import plain_value

# Each parameter, and a kind of fish whose number is sought for it.
_SAMPLE_SIZES = [("rate", "double"), ("reporting", "high"), ("reporting", "seeded")]
_SAMPLE_SIZES += [("fishing", kind) for kind in ("double", "high", "seeded")]
_KINDS = {"double": "double-tagged", "single": "single-tagged", "high": "high-reward"}


def _needed(design: StudyDesign, cv: float) -> pd.DataFrame:
    rows: list[tuple[str, str, int | None, str]] = []
    for of, vary in _SAMPLE_SIZES:
        try:
            rows.append((of, vary, design.fish_needed(cv, of, vary), ""))
        except DataError as error:
            if cv <= 0:
                raise
            rows.append((of, vary, None, error.reason if isinstance(error, UnreachableCVError) else ""))
    return pd.DataFrame(rows, columns=["parameter", "kind", "fish", "note"]).astype({"fish": "Int64"})


def _assumptions(plan: StudyDesign) -> Iterator[str]:
    if released := [f"{getattr(plan, kind):,} {name}" for kind, name in _KINDS.items() if getattr(plan, kind)]:
        when = "once" if plan.release_years == 1 else f"in each of {plan.release_years} years"
        span = "one year" if plan.years == 1 else f"{plan.years} years"
        yield f"{joined(released)} fish are released {when}, and returns are collected for {span}."
    if plan.seeded:
        correlation = f"a correlation of {plan.cage_correlation:g}"
        yield f"{plan.seeded:,} fish are seeded, {plan.per_cage} to a cage, with {correlation}."
    yield (
        f"It is assumed that initial is {plan.initial:g}, rate {plan.rate:g} per year, reporting {plan.reporting:g}, F "
        f"{plan.fishing:g} and M {plan.natural:g} ({'estimated' if plan.estimate_natural else 'known'})."
    )
    if not plan.double:
        yield "With no double tags, shedding is taken as known."


def json_rows(table: pd.DataFrame) -> list[dict[str, object]]:
    """Return a table's rows with values that strict JSON can hold."""
    return [{name: plain_value(value) for name, value in row.items()} for row in table.to_dict("records")]


def print_design(options: dict[str, Any], as_json: bool) -> None:
    """Print the precision and power of the plan that the options describe. An option not given is None."""
    given = {name: value for name, value in options.items() if value is not None}
    target, studies, seed, jobs = (given.pop(name, None) for name in ("target_cv", "simulate", "seed", "jobs"))
    design = StudyDesign(**given)
    tables = {"precision": design.precision(), "power": design.power()}
    tables |= {} if target is None else {"needed": _needed(design, target)}
    tables |= {} if studies is None else {"simulation": design.simulate(studies, seed, jobs or 1)}
    if as_json:
        rows = {name: json_rows(table) for name, table in tables.items()}
        print(json.dumps({"design": asdict(design)} | rows, indent=2, allow_nan=False))
        return
    headings = {
        "precision": "Precision, from the expected information:",
        "power": f"Power at the {design.alpha:g} level, to detect a tagger of {design.poor_share:.0%} of the fish who "
        f"sheds {design.poor_ratio:g} times as fast, or a rate that changes by a factor of {design.change_ratio:g} "
        f"at year {design.change_at:g}:",
        "needed": f"Fish of each kind that would give each parameter a CV of {percent(target or 0)}, if the other "
        "kinds stay as planned:",
        "simulation": f"In {studies} simulated studies:",
    }
    print(textwrap.fill(" ".join(_assumptions(design)), 100))
    formats = dict.fromkeys(["cv", "power", "predicted", "simulated", "simulated_se"], percent)
    formats |= {"bias": "{:+.1%}".format, "se": "{:.3g}".format, "value": "{:g}".format, "fish": "{:,.0f}".format}
    for name, table in tables.items():
        shown = {k: ["" if pd.isna(x) else formats.get(k, str)(x) for x in table[k]] for k in table}
        if len(table):
            text = pd.DataFrame({k: cells for k, cells in shown.items() if any(cells)}).to_string(index=False)
            print("", textwrap.fill(headings[name], 100), text, sep="\n")
