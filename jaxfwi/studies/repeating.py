"""One run of a study again, with its whole history."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.problem import Problem
from jaxfwi.optimize.methods import GROW, METHODS, Chain, lookup, read_by
from jaxfwi.optimize.minimize import minimize
from jaxfwi.optimize.options import Options
from jaxfwi.provenance import plain
from jaxfwi.studies.cases import Case
from jaxfwi.studies.subjects import Label, Subject

_SAME = 1e-6  # relative, between a row's misfit and its repeat's


class Plan(NamedTuple):
    """What a study ran. It holds the user's functions, so it is not saved."""

    subjects: dict[Label, Subject]
    cases: list[Case]


def described(method: object) -> object:
    """A method as JSON can hold it: a name, a list of stages, or a dict with options. None for the user's own."""
    if isinstance(method, Chain):
        return [described(stage) for stage in method.stages]
    if isinstance(method, Mapping):
        options = {name: value for name, value in method.items() if name not in ("method", "label")}
        return {"method": described(method.get("method")), **plain(options)}
    return method if isinstance(method, str) else None


def repeat(
    row: Mapping[str, Any], settings: Mapping[str, Any], plan: Plan | None, problem: Any, method: Any, start: Any
) -> Any:
    """See `Study.repeat`."""
    if plan:
        subject = plan.subjects[row.get("problem")]
        case = next(c for c in plan.cases if (c.label, c.options["particles"]) == (row["method"], row["particles"]))
        options, ours = dict(case.options), case.method
    else:
        problem = settings.get("function", row.get("problem")) if problem is None else problem
        if problem is None or isinstance(problem, int | np.integer):
            raise InputError("problem: a saved study does not hold its data. Give the row's problem, as problem=...")
        if start is None and settings.get("started"):
            raise InputError("start: this study's runs were given one, which is not saved. Give it again.")
        subject = Subject.of(problem, None, start, settings["within"], settings["seed"])
        own = dict(settings.get("cases", {}).get(row["method"], {"method": row["method"]}))
        ours = _restored(own.pop("method"), row["method"]) if method is None else own.pop("method")
        options = {name: settings[name] for name in vars(Options()) if name in settings}
        options |= own | {"particles": int(row["particles"])}
    method = ours if method is None else method
    options = read_by(lookup(method), options)  # a study's options are for whichever of its methods read them
    problem = subject.problem if problem is None or not plan else problem
    start, seed = subject.start_of(int(row["run"])) if start is None or not plan else start, int(row["seed"])
    if isinstance(problem, Problem):
        result: Any = invert(problem, method, seed=seed, start=start, **options)
        misfit = result.misfit
    else:
        result = minimize(problem, problem.bounds, method, seed=seed, vectorized=True, x0=start, **options)
        misfit = result.fun
    if not np.isclose(misfit, row["misfit"], rtol=_SAME, atol=1e-12, equal_nan=True):
        warn(
            f"The repeat has a misfit of {misfit:.6g}, but the row has {row['misfit']:.6g}. The problem, the method, "
            "the processor or a library's version differs from the study's, or the method draws its own random numbers."
        )
    return result


def _restored(description: Any, label: str) -> Any:
    """The inverse of `described`."""
    if isinstance(description, list):
        return Chain(tuple(_restored(stage, label) for stage in description))
    if isinstance(description, dict):
        return description | {"method": _restored(description["method"], label)}
    if description not in (*METHODS, GROW.name):
        raise InputError(f"method: a saved study does not hold the code of {label!r}. Give it again, as method=...")
    return description
