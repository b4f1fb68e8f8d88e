"""What deserves a look before the model of a gather is trusted."""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.inversion.gathers.appraisal import Appraisal
from jaxfwi.inversion.problem import Problem
from jaxfwi.objective.gathers.recording import muted_depth
from jaxfwi.objective.gathers.shots import Arrivals
from jaxfwi.posterior.intervals import Uncertainty

# Good field records leave up to half of the energy of their surface waves, and a quarter of their reflections'.
_TOO_MUCH = {Arrivals.SURFACE_WAVES: 0.6, Arrivals.REFLECTIONS: 0.4, Arrivals.TRANSMISSIONS: 0.4}
_COHERENT = 2.0  # traces to an independent one, above which a residual is waves and not noise
_NEGLIGIBLE = 0.02  # a share of the energy
_DIRECT_WAVE = 4.0  # periods for which it lasts
_DISAGREEMENT = 0.05  # between the average velocities that two shots ask for
_UNEVEN = 0.3  # between the shares of their energy that two shots leave unexplained


class Verdict(NamedTuple):
    """`explained` is false where the model accounts for too little of the data to be an answer."""

    warnings: list[str]
    explained: bool


def verdict(problem: Problem, appraisal: Appraisal, known: Uncertainty, reach: float) -> Verdict:
    recording, residual = appraisal.evaluator.recording, appraisal.residual
    unexplained, shared = _unexplained(appraisal), recording.shared_by(residual)
    explained, found = unexplained < _TOO_MUCH[recording.shots.arrivals], []
    if not explained:
        cause = "Narrow the band to where the signal is, or stack more shots."
        if shared > _COHERENT:
            cause = "Check the offsets, the bounds, the band, and the source, sensor and free_surface of the survey."
        found.append(f"The model leaves {unexplained:.0%} of the data's energy unexplained. Do not trust it. {cause}")
    elif shared > _COHERENT and unexplained > _NEGLIGIBLE:
        found.append(
            f"The residual holds {unexplained:.0%} of the data's energy, as waves and not as noise. That is usual in a "
            "field record, since no ground is quite layered: trust averages more than single layers. Otherwise "
            "allow more layers or wider bounds, or try another seed."
        )
    model = appraisal.model
    hidden = muted_depth(recording, model.velocity[0]) if recording.shots.arrivals is Arrivals.REFLECTIONS else 0
    if model.layers > 1 and model.interfaces[0] < hidden:
        found.append(
            f"The echo of the first interface, at {model.interfaces[0]:.3g} m, is muted, as is that of "
            f"all above {hidden:.3g} m. Its depth is not to be trusted. Shorten the mute, or narrow the bounds."
        )
    found += _disagreement(problem, appraisal, reach)

    # Poisson's ratio and Q are often barely sensed, and so is all below the reach. The table marks those.
    cube, tops = Cube.of(appraisal.bounds), np.append(0, appraisal.model.interfaces)
    leading = np.array([name in (leading_velocity(appraisal.bounds), "interfaces") for name, _ in cube.axes], bool)
    matters, names = leading & (tops[cube.owners] < reach), np.array(cube.names, str)
    if on_bound := ", ".join(names[matters & known.on_bound]):
        found.append(f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
    if unconstrained := ", ".join(names[matters & known.unconstrained]):
        found.append(f"Unconstrained by the data: {unconstrained}. Use fewer layers, or fix some of them.")
    return Verdict(found, bool(explained))


def _unexplained(appraisal: Appraisal) -> float:
    """The residual's share of the energy; or of the reflections' alone, since a direct wave can hide a poor fit."""
    recording = appraisal.evaluator.recording
    shots, observed = recording.shots, recording.comparison.observed
    residual = appraisal.residual.reshape(observed.shape)
    share = (residual**2).sum()
    if shots.arrivals is Arrivals.REFLECTIONS and recording.sampling:
        direct = shots.time_zero + shots.distances / appraisal.model.velocity[0]
        later = recording.sampling.time > direct[:, None] + _DIRECT_WAVE * shots.period
        share = max(share, (residual[later] ** 2).sum() / ((observed[later] ** 2).sum() + 10 * recording.floor))
    return float(share)


def _disagreement(problem: Problem, appraisal: Appraisal, reach: float) -> list[str]:
    """A warning if shots ask for different ground. Over layers, every shot gives the same answer."""
    groups = _groups(problem, appraisal)
    if len(groups) < 2 or not Cube.of(appraisal.bounds).dimensions or reach <= 0:
        return []
    observed = appraisal.evaluator.recording.comparison.observed
    depths = reach * np.array([0.25, 0.5, 1])
    names, leading = list(groups), leading_velocity(appraisal.bounds)
    shares, log_averages, variances = [], [], []
    for traces in groups.values():
        values = np.repeat(traces, observed.shape[1])
        shares.append(appraisal.energy(values) / ((observed[traces] ** 2).sum() + 1e-300))
        own = appraisal.refitted(values)
        # What the group's own fit removes is the disagreement itself, and must not count as its noise.
        covariance = own.step(values)[1] * own.energy(values) / (values.mean() * own.residual @ own.residual + 1e-300)
        slopes = own.averages(own.nudged, depths)
        log_averages.append(np.log(own.model.average(depths, leading)))
        variances.append(np.einsum("id,ij,jd->d", slopes, covariance, slopes))
    remedy = "The ground is not layered under this spread. Invert each on its own, and compare."
    apart = np.ptp(log_averages, axis=0)
    allowed = np.maximum(_DISAGREEMENT, 2 * np.sqrt(2 * np.mean(variances, axis=0)))
    if (apart > allowed).any():
        at = (apart / allowed).argmax()
        slow, fast = (names[i] for i in np.array(log_averages)[:, at].argsort()[[0, -1]])
        velocity = SEARCHED[leading].words
        return [
            f"Shots disagree: the average {velocity} to {depths[at]:.3g} m is about {apart[at]:.0%} higher for {fast} "
            f"than for {slow}. {remedy}"
        ]
    if np.ptp(shares) > _UNEVEN:
        best, worst = (names[i] for i in np.argsort(shares)[[0, -1]])
        return [
            f"Shots disagree: the model leaves {max(shares):.0%} of the energy of {worst} unexplained, and "
            f"{min(shares):.0%} of {best}. Unless one is much noisier, the ground is not layered under this spread. "
            "Invert each on its own, and compare."
        ]
    return []


def _groups(problem: Problem, appraisal: Appraisal) -> dict[str, np.ndarray]:
    """Which traces (traces,) are in each group: the two ends of the spread if the file tells them, or each shot."""
    shots = appraisal.evaluator.recording.shots
    sources, receivers = (getattr(problem.observed, f"{end}_positions", None) for end in ("source", "receiver"))
    if sources is not None and receivers is not None:
        forward = (receivers > sources)[shots.rows]
        if 0 < forward.sum() < len(forward):
            return {"the forward shots": forward, "the reverse shots": ~forward}
    if shots.survey.shots is None:
        return {}
    return {f"shot {label}": shots.survey.shots == label for label in np.unique(shots.survey.shots)}
