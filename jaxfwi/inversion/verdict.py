"""The verdict on a model, for any evidence: how well it is known, how deep the data see, and what is wrong with it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity, top_layers
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import sea_floor_at
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.inversion.agreement import between_groups, between_starts, binding_order
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.findings import NOT_TRUSTED, Finding, FittedTraces, Scrutiny, Severity
from jaxfwi.objective.line.evidence import Line
from jaxfwi.objective.line.review import seen_by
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
    seen: np.ndarray | None = None
    curves: tuple[tuple[Curve, np.ndarray], ...] = ()
    average_errors: np.ndarray | None = None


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
    findings, traces, curves = evidence.review(
        model, local.residuals, Scrutiny(refined, bool(known.on_bound.any()), own is not None)
    )
    if evidence.fixes_averages and reach.depth > 0:
        if all(finding.severity is Severity.CAUTION for finding in findings):  # a poor fit is always vague too
            findings += _too_vague(local, reach)
        findings += between_starts(local, rivals, reach.depth)
    findings += [*between_groups(local, reach.depth), *binding_order(local), *_at_limits(local, known, reach.depth)]
    return Verdict(
        float(local.residuals.misfit),
        traces,
        known,
        reach.depth,
        *_in_order(findings),
        None,
        curves,
        reach.errors if curves else None,
    )


def judge_grid(
    line: Line, model: GridModel, rivals: Sequence[tuple[GridModel, GridModel]], own: Located | None
) -> Verdict:
    """A grid's cells have no intervals. `rivals` are pairs of models from different starts that fit equally well."""
    residuals = line.residuals(jax.tree.map(lambda array: array[None], model))[0]
    findings, traces, _ = line.review(model, residuals, Scrutiny(True, False))
    seen = seen_by(line.whole, model, residuals.energy)
    water = model.z[:, None] < sea_floor_at(line.bounds, model.x)
    rock = seen & ~water
    if not rock.any():
        findings.append(
            Finding("The shots see none of the ground. Check the sea floor and the record's length.", Severity.WRONG)
        )
    else:
        findings += _of_seen_ground(line, model, rivals, rock)
    point = own.point if own else np.zeros(0)
    values, unknown = own.space.values_at(point) if own else point, np.full(len(point), np.nan)
    known = Uncertainty(values, unknown, unknown, unknown, np.isfinite(unknown), np.abs(point - 0.5) > 0.499)
    deepest = (seen * model.z[:, None]).max(axis=0)
    reach = float(np.median(deepest[seen.any(axis=0)])) if seen.any() else 0.0
    return Verdict(float(residuals.misfit), traces, known, reach, *_in_order(findings), seen | water)


def _of_seen_ground(
    line: Line, model: GridModel, rivals: Sequence[tuple[GridModel, GridModel]], rock: np.ndarray
) -> Iterator[Finding]:
    from scipy.ndimage import gaussian_filter

    widths = np.median(model.velocity) * line.period / 4 / np.array(spacings_of(model))
    differences = [np.abs(gaussian_filter(np.log(a.velocity / b.velocity), widths))[rock].mean() for a, b in rivals]
    if (apart := max(differences, default=0)) > line.limits.line_starts_differ:
        text = f"Another start fits as well with velocities that differ by {apart:.0%}, so the data do not decide."
        yield Finding(f"{text} Add offsets or lower frequencies, or narrow the bounds.", Severity.WRONG)
    for end, name in zip(line.bounds.velocity, ("lower", "upper"), strict=True):
        if (share := np.isclose(model.velocity[rock], end, rtol=0.002).mean()) > 0.02:
            yield Finding(
                f"Of the ground that is seen, {share:.0%} is on the {name} bound. Widen it, or doubt that part."
            )


def _in_order(findings: list[Finding]) -> tuple[Severity, tuple[str, ...]]:
    """The gravest severity, and the warnings from the gravest on."""
    warnings = [finding.text for finding in sorted(findings, key=lambda finding: -finding.severity)]
    severity = max([Severity.CAUTION, *(finding.severity for finding in findings)])
    if severity in _OPENINGS:
        warnings[0] = f"{_OPENINGS[severity]} {warnings[0]}"
    return severity, tuple(warnings)


def _too_vague(local: Local, reach: Reach) -> Iterator[Finding]:
    if reach.error > local.evidence.limits.largest_error:
        words = SEARCHED[leading_velocity(local.bounds)].words
        text = f"The data fix no average {words} better than to about {2 * reach.error:.0%}. Add data, or stack them."
        yield Finding(text, Severity.WRONG)


def _at_limits(local: Local, known: Uncertainty, reach: float) -> Iterator[Finding]:
    """Other properties are often unconstrained, as are layers below a measured reach, which the table marks."""
    cube, tops, names = local.cube, np.append(0, local.model.interfaces), np.array(local.located.space.names, str)
    major = seen = np.ones(len(names), bool)
    if np.isnan(known.std).any():
        yield Finding("The model's derivatives are NaN here, so no interval allows for the noise. Check your function.")
    if not local.own:
        major = np.array([name in (leading_velocity(local.bounds), "interfaces") for name, _ in cube.axes], bool)
        seen = (tops[cube.owners] < reach) | (not local.evidence.fixes_averages)
    if on_bound := ", ".join(names[seen & known.on_bound & (major | ~known.unconstrained)]):
        yield Finding(f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
    if unconstrained := ", ".join(names[seen & major & known.unconstrained]):
        fewer = "Fix" if local.own else "Set a smaller count of layers, or fix"
        yield Finding(f"Unconstrained by the data: {unconstrained}. {fewer} or tie some of them.")
