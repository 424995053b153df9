"""Fitting a model again with changes to its formulas or arguments."""

import re
from collections.abc import Mapping
from typing import Any

import patsy

from tagglm.core.data.errors import DataError, DataWarning, quoted, require_choice, warn
from tagglm.core.formulas import parsing
from tagglm.core.formulas.parsing import FormulaLike, Formulas, right_side, terms_of
from tagglm.core.model.results import BaseResults
from tagglm.inference.comparison.nesting import require_converged
from tagglm.inference.comparison.terms import fit_with_formulas

_OF_FIT = ("start_params", "method", "maxiter", "cov_type", "cov_kwds", "scale")
_DOT = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.)\]])(\.)(?![\w.])""")
_NO_PARAMETER = re.compile(r"\s*\.?\s*~")


def _changed(fit: BaseResults, formula: FormulaLike) -> Formulas:
    """Read new formulas, with each dot replaced by the parameter's present terms."""
    model, present = fit.model, fit.model.written()
    if isinstance(formula, str) and (start := _NO_PARAMETER.match(formula)):
        free = [name for name, right in present.items() if isinstance(right, str)]
        if len(free) != 1:
            raise DataError(f'Say which of {quoted(free)} to change, as in "{free[-1]} ~{formula[start.end() :]}".')
        formula = f"{free[0]} ~{formula[start.end() :]}"
    changes = parsing.parse(formula)
    for name, right in changes.items():
        if isinstance(right, str) and any(match[1] for match in _DOT.finditer(right)):
            require_choice(name, [p.name for p in (*model.parameters, *model.optional)], "parameter")
            old = present[name] if isinstance(present.get(name), str) else "1"
            whole = _DOT.sub(lambda match, old=old: f"({old})" if match[1] else match[0], right)  # type: ignore[misc]
            terms = terms_of(whole) if patsy.INTERCEPT in terms_of(str(old)) else terms_of(f"{whole} - 1")
            if set(terms) == set(terms_of(str(old))) and "-" in right:
                raise DataError(f'"{name} ~ {right}" removes nothing. Write the term as it is in "{name} ~ {old}".')
            names = [f"({term.name()})" if "|" in term.name()[:4] else term.name() for term in terms if term.factors]
            changes[name] = " + ".join(names if patsy.INTERCEPT in terms else ["0", *names]) or "1"
    return changes


def update(fit: BaseResults, formula: FormulaLike, changes: Mapping[str, Any]) -> Any:
    """Fit a model again with some formulas and arguments changed, for `TagResults.update`."""
    model, choice = fit.model, fit.covariance_choice
    options = {name: value for name, value in changes.items() if name in _OF_FIT}
    arguments = model.arguments() | {name: value for name, value in changes.items() if name not in _OF_FIT}
    defaults = {parameter.name: parameter.default for parameter in model.parameters}
    kept = {name: right for name, right in model.written().items() if right != defaults.get(name)}
    if changes.keys() & {"curve", "change_at", "time"}:  # The parameters of the old curve may be gone.
        kept = {name: right for name, right in kept.items() if right != "1" or defaults.get(name) is not None}
    new = _changed(fit, formula)
    kept = {name: right for name, right in kept.items() if "|" in str(new.get(name.removesuffix("_sd"), "|"))}
    if not options.keys() & {"cov_type", "cov_kwds", "scale"}:
        options |= {"cov_type": choice.kind, "scale": choice.scale}
        if choice.groups is not None:
            if "data" in changes:
                raise DataError('With new data, name the clusters again: cov_type="cluster", cov_kwds={"groups": ...}.')
            options["cov_kwds"] = {"groups": choice.groups, "use_correction": choice.use_correction}
    if model.is_subset and ("subset" in changes) != ("data" in changes):
        warn(
            "This fit was made with subset=, and holds only those rows. A new subset= picks among them, and new data= "
            "is used whole. Give both data= and subset= to choose the rows afresh.",
            DataWarning,
        )
    arguments["formula"] = kept | new
    return type(model)(**arguments).fit(**options)


def null_fit(fit: BaseResults) -> Any:
    """Fit the model with no covariates and no random effects."""
    designs = fit.model.designs
    offsets = {
        name: [term for term in design.terms if term not in design.estimated] for name, design in designs.items()
    }
    changes: Formulas = {name: right_side([patsy.INTERCEPT, *terms]) for name, terms in offsets.items()}
    changes = {name: right for name, right in changes.items() if name not in fit.model.given_in}
    null = fit_with_formulas(fit, changes | dict.fromkeys(designs.random.sd_names.values(), 0.0))
    require_converged(null, "The model with no covariates")
    return null
