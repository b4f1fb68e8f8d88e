"""The verdict on a model, for any evidence: how well it is known, how deep the data see, and what is wrong with it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity, top_layers
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.inversion.agreement import between_groups, between_starts, binding_order
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.findings import NOT_TRUSTED, Finding, FittedTraces, Scrutiny, Severity
from jaxfwi.posterior.local import Local, Located, Uncertainty
from jaxfwi.posterior.reach import Reach, reach_of

_OPENINGS = {
    Severity.WRONG: NOT_TRUSTED,
    Severity.INCOMPLETE: "The search ended, but its model leaves more than noise.",
}


class Verdict(NamedTuple):
    """`warnings` come gravest first. Above `Severity.CAUTION`, the first says why the result has not converged."""

    misfit: float
    traces: FittedTraces
    uncertainty: Uncertainty
    reach: float
    severity: Severity
    warnings: tuple[str, ...]


def judge(
    evidence: Evidence,
    bounds: Bounds,
    model: LayeredModel,
    rivals: Sequence[LayeredModel] = (),
    refined: bool = True,
    own: Located | None = None,
) -> Verdict:
    """`rivals` are where other starts of the search ended, and `refined` says whether least squares ended it."""
    local = Local.at(evidence, top_layers(bounds, model.layers), model, own)
    known, reach = local.intervals(), reach_of(local)
    findings, traces = evidence.review(
        model, local.residuals, Scrutiny(refined, bool(known.on_bound.any()), own is not None)
    )
    if evidence.fixes_averages and reach.depth > 0:
        if all(finding.severity is Severity.CAUTION for finding in findings):  # a poor fit is always vague too
            findings += _too_vague(local, reach)
        findings += between_starts(local, rivals, reach.depth)
    findings += [*between_groups(local, reach.depth), *binding_order(local), *_at_limits(local, known, reach.depth)]
    findings.sort(key=lambda finding: -finding.severity)
    warnings, severity = (
        [finding.text for finding in findings],
        max([Severity.CAUTION, *(f.severity for f in findings)]),
    )
    if severity in _OPENINGS:
        warnings[0] = f"{_OPENINGS[severity]} {warnings[0]}"
    return Verdict(float(local.residuals.misfit), traces, known, reach.depth, severity, tuple(warnings))


def _too_vague(local: Local, reach: Reach) -> Iterator[Finding]:
    if reach.error > local.evidence.limits.largest_error:
        words = SEARCHED[leading_velocity(local.bounds)].words
        text = f"The data fix no average {words} better than to about {2 * reach.error:.0%}. Add data, or stack them."
        yield Finding(text, Severity.WRONG)


def _at_limits(local: Local, known: Uncertainty, reach: float) -> Iterator[Finding]:
    """Other properties are often unconstrained, as are layers below a measured reach, which the table marks."""
    cube, tops, names = local.cube, np.append(0, local.model.interfaces), np.array(local.located.space.names, str)
    major = seen = np.ones(len(names), bool)
    if not local.own:
        major = np.array([name in (leading_velocity(local.bounds), "interfaces") for name, _ in cube.axes], bool)
        seen = (tops[cube.owners] < reach) | (not local.evidence.fixes_averages)
    if on_bound := ", ".join(names[seen & known.on_bound & (major | ~known.unconstrained)]):
        yield Finding(f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
    if unconstrained := ", ".join(names[seen & major & known.unconstrained]):
        fewer = "Fix" if local.own else "Use fewer layers, or fix"
        yield Finding(f"Unconstrained by the data: {unconstrained}. {fewer} or tie some of them.")
