"""A second search of a land record whose fit has failed, on the nearer half of its traces.

That is what the verdict would advise. Far traces are the noisiest, hold most of the higher modes, and have crossed the
most ground that is not level. The bounds are the user's word, so no remedy that widens them is tried.
"""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from jaxfwi.errors import InputError, collecting_warnings
from jaxfwi.inversion.problem import Problem
from jaxfwi.inversion.result import Result, is_land_record
from jaxfwi.objective.findings import Finding, Severity, Status
from jaxfwi.optimize.driver import Phase

_MENDED = {"slower_wave", "ridge_missed", "poor_fit"}  # the findings that nearer traces may mend
_FEWEST = 8  # offsets, for a ridge to be traced and a second verdict to mean something
_RETRIED = "retried"


def after_any_retry(problem: Problem, first: Result, search: Callable[[Problem], Result]) -> Result:
    """The second result if it passes, and otherwise the first. The cost of the other is its phase "discarded"."""
    faults = {finding.code for finding in first.findings if finding.severity is Severity.WRONG}
    if first.status is not Status.UNTRUSTED or not (faults & _MENDED and is_land_record(first)):
        return first
    if problem.curves or problem.observations:  # leaving out traces would hide that they disagree with those
        return first
    assert first.offsets is not None
    near = np.unique(first.offsets[first.offsets <= np.median(first.offsets)])
    if len(near) < _FEWEST:
        return first
    try:
        with collecting_warnings():  # they were given for the whole record
            second = search(replace(problem, offset_range=(near[0], near[-1])))
    except InputError as error:  # as when a mute leaves nothing of those traces
        return replace(first, warnings=(*first.warnings, f"The nearer traces could not be tried alone: {error}"))
    if second.status is Status.INTERRUPTED:
        return replace(first, status=second.status, message=second.message)
    if not second.converged:
        text = f"The traces out to {near[-1]:.3g} m were tried alone, and failed too."
        return _with(first, Finding("retry_failed", text), second)
    text = (
        f"No layers explained the whole spread, so this result is of the traces out to {near[-1]:.3g} m, and of the "
        "ground under them. Farther out the record is too noisy, or the ground is different."
    )
    return _with(second, Finding(_RETRIED, text), first)


def as_fitted(problem: Problem, result: object) -> Problem:
    """With only the traces that a result was retried on, if it was."""
    if isinstance(result, Result) and any(finding.code == _RETRIED for finding in result.findings):
        return replace(problem, offset_range=result.settings["offset_range"])
    return problem


def _with(kept: Result, finding: Finding, discarded: Result) -> Result:
    cost = Phase(*map(sum, zip(*map(astuple, discarded.phases.values()), strict=True)))
    at = sum(bool(each.severity) for each in kept.findings)  # it comes first among the cautions
    return replace(
        kept,
        warnings=(*kept.warnings[:at], finding.text, *kept.warnings[at:]),
        review=kept.review._replace(findings=[*kept.findings[:at], finding, *kept.findings[at:]]),
        search=kept.search._replace(phases={"discarded": cost} | kept.phases),
        compile_seconds=(kept.compile_seconds or 0) + (discarded.compile_seconds or 0),
    )
