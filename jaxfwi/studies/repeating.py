"""One run of a study again, with its whole history."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.inversion.result import Result
from jaxfwi.optimize.methods import Chain, lookup, read_by
from jaxfwi.optimize.options import Options
from jaxfwi.provenance import plain
from jaxfwi.resuming.store import Row
from jaxfwi.studies.cases import Case
from jaxfwi.studies.subjects import Label, Subject

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SAME = 1e-6  # relative, between a row's misfit and its repeat's


class StudyDesign(NamedTuple):
    """What a study ran, with a case for each method's label. It holds the user's functions, so it is not saved."""

    subjects: dict[Label, Subject]
    cases: dict[str, Case]


def described(method: object) -> object:
    """A method as JSON can hold it: a name, a list of stages, or a dict with options. None for the user's own."""
    if isinstance(method, Chain):
        return [described(stage) for stage in method.stages]
    if isinstance(method, Mapping):
        options = {name: value for name, value in method.items() if name not in ("method", "label")}
        return {"method": described(method.get("method")), **plain(options)}
    return method if isinstance(method, str) else None


def repeat(
    row: Row, settings: Row, design: StudyDesign | None, problem: object, method: object, start: object
) -> "Result | OptimizeResult":
    """See `Study.repeat`."""
    label = row["method"]
    if design:
        studied, case = design.subjects[row.get("problem")], design.cases[label]
        problem = studied.problem if problem is None else problem
        start = studied.start if start is None else start
        method, options = case.method if method is None else method, case.options
    else:
        problem = settings.get("function", row.get("problem")) if problem is None else problem
        if problem is None or isinstance(problem, int | np.integer):
            raise InputError("problem: a saved study does not hold its data. Give the row's problem, as problem=...")
        if start is None and settings.get("started"):
            raise InputError("start: this study's runs were given one, which is not saved. Give it again.")
        options = {name: settings[name] for name in vars(Options()) if name in settings} | {"method": label}
        options |= settings.get("cases", {}).get(label, {})
        description = options.pop("method")
        method = _restored(description, label) if method is None else method
    # A study's options are for whichever of its methods read them.
    options = read_by(lookup(method), options | {"particles": int(row["particles"])})
    subject = Subject.of(problem, None, start, settings["within"], settings["seed"])
    result, misfit = subject.posed.alone(method, int(row["seed"]), subject.start_of(int(row["run"])), options)
    if not np.isclose(misfit, row["misfit"], rtol=_SAME, atol=1e-12, equal_nan=True):
        warn(
            f"The repeat has a misfit of {misfit:.6g}, but the row has {row['misfit']:.6g}. The problem, the method, "
            "the processor or a library's version differs from the study's, or the method draws its own random numbers."
        )
    return result


def _restored(description: object, label: str) -> object:
    """The inverse of `described`."""
    if isinstance(description, list):
        return Chain(tuple(_restored(stage, label) for stage in description))
    if isinstance(description, dict):
        return description | {"method": _restored(description["method"], label)}
    try:
        return lookup(description).name
    except InputError:
        problem = f"method: a saved study does not hold the code of {label!r}. Give it again, as method=..."
        raise InputError(problem) from None
