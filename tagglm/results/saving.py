"""A fit as a versioned JSON file. It holds the rows and the arguments, from which the model is built again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import patsy

from tagglm._version import __version__
from tagglm.core.data.errors import DataError, warn
from tagglm.core.data.files import write_whole
from tagglm.core.formulas import parsing
from tagglm.core.formulas.conditions import parse_condition
from tagglm.core.formulas.expressions import expressions_of, numpy_maths, require_safe
from tagglm.core.formulas.r_spellings import as_released
from tagglm.core.model.base import BaseModel, rebuild
from tagglm.core.model.covariance import CovarianceChoice
from tagglm.core.model.results import BaseResults
from tagglm.core.parameters.links import get_link
from tagglm.corrections.published import Retention, RetentionByGroup, as_shedding
from tagglm.curves.stored import restore_curve, store_curve
from tagglm.tables.files.plain import from_plain, plain_value, to_plain

if TYPE_CHECKING:
    from tagglm.results.posterior import Posterior

FORMAT = "tagglm fit"
# Each version only adds: 2 has more models, curves and conditions; 3 has random effects, dependence and seeding; 4 has
# Brownie's and Hoenig's models, single tags, and published curves by group; and 5 has posteriors, outside
# estimates and the model of a whole programme.
VERSION = 5
_READABLE = range(1, VERSION + 1)
# The models lie above this module, so each is looked up by its public name when a file is opened.
_MODELS = (
    *("DoubleTagModel", "BayliffMobrandModel", "TwoStageModel", "SingleTagModel"),
    *("CadiganBratteyModel", "RewardModel", "SeedingModel", "BrownieModel", "HoenigModel", "ProgrammeModel"),
)


def _store_variable(name: str, value: Any) -> dict[str, Any]:
    """A variable of the caller's that a formula uses."""
    if value is np or (callable(value) and numpy_maths(getattr(value, "__name__", "")) is value):
        return {"numpy": value.__name__}
    items = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if all(isinstance(item, str | int | float | np.number | np.bool_) for item in items):
        plain = [plain_value(item) for item in items]
        if plain == items:
            kind = "array" if isinstance(value, np.ndarray) else "value"
            return {kind: plain if np.ndim(value) else plain[0]}
    raise DataError(
        f'The formula uses "{name}", which is not a number, text or a list of them, so the fit cannot be saved.\n'
        "Compute that term as a column of the table and fit again, or use pickle."
    )


def _restore_variable(stored: Mapping[str, Any]) -> Any:
    if "numpy" in stored:
        return np if stored["numpy"] == "numpy" else numpy_maths(stored["numpy"])
    return np.array(stored["array"]) if "array" in stored else stored["value"]


def _require_safe(
    model_class: type[BaseModel],
    model_formulas: parsing.Formulas,
    options: Mapping[str, Any],
    columns: Any,
    variables: Mapping[str, Any],
) -> None:
    """Check everything that building the model will evaluate."""
    given = {name: options.get(name) for name in model_class.condition_arguments}
    conditions = [parse_condition(name, text, columns) for name, text in given.items() if isinstance(text, str)]
    require_safe([*expressions_of(model_formulas), *conditions], {*columns, "tag"}, variables)


def save(result: BaseResults | Posterior, path: str | PathLike[str]) -> None:
    """Write a fit or a posterior to a JSON file."""
    write_whole(path, json.dumps(_store(result), allow_nan=False, default=lambda item: item.tolist()) + "\n")


def _store_shedding(shedding: Any) -> dict[str, Any] | None:
    if isinstance(shedding := as_shedding(shedding), RetentionByGroup):
        curves = [[plain_value(group), _store_shedding(curve)] for group, curve in shedding.curves.items()]
        return {"by": shedding.by, "curves": curves}
    if isinstance(shedding, Retention):
        return {"values": shedding.values, "curve": store_curve(shedding.curve), "time_unit": shedding.time_unit}
    if shedding is not None and not isinstance(shedding, BaseResults) and not hasattr(shedding, "state"):
        raise DataError(f"A fit whose shedding= is a {type(shedding).__name__} cannot be saved.")
    return None if shedding is None else _store(shedding)


def _restore_shedding(stored: dict[str, Any] | None, curve: Any) -> Any:
    if stored is not None and "curves" in stored:
        return RetentionByGroup(
            {group: _restore_shedding(published, curve) for group, published in stored["curves"]}, stored["by"]
        )
    if stored is None or "values" not in stored:
        return stored and _restore(stored, curve, None)
    return Retention(**stored["values"], curve=restore_curve(stored["curve"], curve), time_unit=stored["time_unit"])


def _store(result: BaseResults | Posterior) -> dict[str, Any]:
    if isinstance(result, BaseResults):
        return _store_fit(result)
    return _store_fit(result.fit) | {"version": VERSION, "posterior": result.state()}


def _store_fit(fit: BaseResults) -> dict[str, Any]:
    model, state = fit.model, fit.state()
    choice = state.pop("choice")
    patsy_own = {name for name, value in model.variables.items() if _is_patsy_function(name, value)}
    variables = {name: value for name, value in model.variables.items() if name not in patsy_own}
    stored_variables = {name: _store_variable(name, value) for name, value in variables.items()}
    _require_safe(type(model), model.formulas, model.options, [*model.frame, *model.design_variables], variables)
    links = {name: link.name for name, link in model.arguments()["links"].items()}
    if any(get_link(link) is not model.links[name] for name, link in links.items()):
        raise DataError("A fit with a link of your own cannot be saved. Use pickle.")
    writers: dict[str, Any] = {"curve": store_curve, "shedding": _store_shedding}
    options = {name: writers[name](value) if name in writers else value for name, value in model.options.items()}
    if model.outside_estimates:
        tables = model.arguments()["known"].items()
        options["known"] = {name: {k: [*map(plain_value, v)] for k, v in table.items()} for name, table in tables}
    is_new = type(model).__name__ == "ProgrammeModel" or bool(options.keys() & {"known", "fishery", "periods_per_year"})
    is_new = is_new or "survives_tagging" in model.formulas or "offset(" in model.formula or "quadrature" in state
    version = VERSION if is_new else (options.get("shedding") or {}).get("version", 4)  # The earliest that will do.
    return {
        "format": FORMAT,
        "version": version,
        "written_by": f"tagglm {__version__}",
        "model": type(model).__name__,
        "formulas": model.written(),
        "options": options,
        "links": links,
        "freq_weights": model.weights_column,
        **({"design_variables": model.design_variables} if model.design_variables else {}),
        "variables": stored_variables,
        "llf": fit.llf,
        "names": model.exog_names,
        **state,
        "covariance": choice._asdict(),
        "table": to_plain(model.frame),
    }


def _is_patsy_function(name: str, value: Any) -> bool:
    return getattr(value, "__module__", "").startswith("patsy.") and getattr(value, "__name__", None) == name


def load(path: str | PathLike[str], *, curve: Any = None, model: type[BaseModel] | None = None) -> Any:
    """Open a fit or a posterior that its `save` method wrote.

    Nothing in the file is run except formulas and conditions, which are checked first.

    Parameters
    ----------
    path : str or Path
    curve, model : optional
        Your own curve (or a dict of them by stage), or your own model's class, if the fit used one:
        a file holds no code.

    Examples
    --------
    >>> import tempfile
    >>> import tagglm as tg
    >>> fit = tg.DoubleTagModel.from_formula("", {"tags": [2, 2, 1]}, tags="tags").fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.json")
    ...     tg.load(f"{folder}/fit.json").predict().round(6)
    array([0.8, 0.8, 0.8])
    """
    try:
        content = json.loads(Path(path).read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{path} is not a fit that tagglm saved, or it is cut short.")
    if content.get("version") not in _READABLE:
        raise DataError(
            f"{path} has format version {content.get('version')}, and this tagglm reads up to {VERSION}. "
            "Upgrade tagglm."
        )
    try:
        return _restore(content, curve, model)
    except DataError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise DataError(f"{path} is damaged and cannot be opened ({type(error).__name__}: {error}).") from error


def _without_carets(formulas: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the meaning of ^ in a saved formula. It is now a power, and in earlier releases was an exclusive or."""
    kept = dict(formulas)
    for name, right in formulas.items():
        if isinstance(right, str) and "^" in right:
            terms = parsing.terms_of(right)
            terms = [patsy.Term([patsy.EvalFactor(as_released(part.code)) for part in term.factors]) for term in terms]
            if "bitwise_xor" in (rewritten := parsing.right_side(terms)):
                kept[name] = rewritten
                warn(f'In "{name} ~ {right}", ^ was fitted as an exclusive or. If a power was meant, fit it again.')
    return kept


def rebuild_released(model_class: Any, arguments: Mapping[str, Any]) -> Any:
    """Build a model from the pickle of an earlier release."""
    return rebuild(model_class, {**arguments, "formula": _without_carets(arguments["formula"])})


def _restore(content: dict[str, Any], curve: Any, model_class: type[BaseModel] | None) -> Any:
    if model_class is None and content["model"] in _MODELS:
        model_class = resolve_name(f"tagglm:{content['model']}")
    if model_class is None:
        raise DataError(f"The fit is of your own model. Open it with load(path, model={content['model']}).")
    options = dict(content["options"])
    if "curve" in options:
        options["curve"] = restore_curve(options["curve"], curve)
    if "shedding" in options:
        options["shedding"] = _restore_shedding(options["shedding"], curve)
    frame, model_formulas = from_plain(content["table"]), parsing.parse(_without_carets(content["formulas"]))
    variables = {name: _restore_variable(stored) for name, stored in content["variables"].items()}
    _require_safe(model_class, model_formulas, options, [*frame, *content.get("design_variables", [])], variables)
    # These follow the options, so that no option can stand in for one of them. `subset` may be code.
    checked = {"formula": model_formulas, "data": frame, "variables": variables, "subset": None, "missing": "raise"}
    model = rebuild(model_class, options | checked | {name: content[name] for name in ("links", "freq_weights")})

    groups = content["covariance"]["groups"]
    choice = CovarianceChoice(**content["covariance"] | {"groups": groups and np.array(groups, dtype=np.intp)})
    fit = model.results_class.restore(model, content | {"choice": choice})
    if not abs(fit.llf - content["llf"]) < 1e-6 + 1e-9 * abs(content["llf"]):
        raise DataError(
            "The saved coefficients no longer give the saved likelihood. "
            "The file was edited, or the curve or model given is not the one that was fitted."
        )
    return fit.posterior_class.restore(fit, content["posterior"]) if "posterior" in content else fit
