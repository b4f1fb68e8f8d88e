"""What is wrong with a model's fit to a line of shots, and where in the model the shots see.

A model that has skipped a cycle somewhere can still explain most of the energy. It shows in what is left beyond the
noise, first at the far offsets, and in arrivals that come at the wrong time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.objective.findings import Finding, FittedTraces, Limits, Review, Severity
from jaxfwi.objective.line.comparison import Block
from jaxfwi.objective.line.sharing import over_blocks
from jaxfwi.objective.line.stage import Stage
from jaxfwi.objective.record import FromFile
from jaxfwi.waves.survey_2d import shots_of
from jaxfwi.waves.wavelets import SampledWavelet

_GENEROUS = 1.3  # on the noise, which is known only roughly
_DRAWS = 6  # of random signs, for each block of shots
ANOMALY, _NOTICED = 0.1, 0.03  # ground is seen if this change over half a wavelength adds this share to the residual
_REMEDY = "Lower frequencies, longer offsets or a start would help. Check water, free_surface and point_sources too."
_ASSUMED_LINES = (
    "The file does not say how its shots were made, so they were taken for line sources, as a 2D solver makes them. "
    "Set point_sources: true for recorded shots, or false to confirm this."
)


class Fit(NamedTuple):
    """Shares of the energy that are left beyond the noise, and the share of traces whose arrivals are out of step."""

    left: float
    left_far: float
    shifted: float

    @classmethod
    def of(cls, stage: Stage, observed: np.ndarray, modelled: np.ndarray) -> "Fit":
        shots, time = stage.shots, stage.survey.time
        residual, far = modelled - observed, shots.distances >= np.quantile(shots.distances, 2 / 3)
        # Noise is what was recorded before any wave could have arrived. A filter rings for some periods before that.
        early = time < shots.time_zero + shots.distances[:, None] / stage.velocities[1] - 3 * shots.period
        early &= time > shots.survey.start + shots.period
        gains = (stage.window**2).sum(axis=1), (stage.window**2 * early).sum(axis=1)
        measured = gains[1] > 0.02 * gains[0]
        shares = (observed**2 * early).sum(axis=1) * gains[0] / np.maximum(gains[1], 1e-30) / _energy(observed)
        noise = min(_GENEROUS * float(np.median(shares[measured])), 0.5) if measured.any() else 0.0
        left = [max(_energy(residual[some]).sum() / _energy(observed[some]).sum() - noise, 0) for some in (..., far)]

        size = 16 * len(time)
        cross = np.fft.irfft(np.fft.rfft(observed, size // 8) * np.fft.rfft(modelled, size // 8).conj(), size)
        lags = np.fft.fftfreq(size, 8 / size / stage.survey.dt)[cross.argmax(axis=1)]
        return cls(left[0], left[1], float(np.average(np.abs(lags) > shots.period / 8, weights=_energy(observed))))


def reviewed(stage: Stage, model: GridModel, modelled: np.ndarray, factors: np.ndarray, limits: Limits) -> Review:
    """`modelled` and `factors` are from `Line.fitted`."""
    observed, shots, survey = stage.observed * stage.weights()[:, None], stage.shots, stage.survey
    traces = FittedTraces(survey.time, observed, modelled, shots.numbers, survey.receiver_z, shots.offsets)
    traces = traces._replace(shots=shots_of(survey).shot + 1)
    if isinstance(survey.wavelet, str):
        traces = traces._replace(wavelet=_wavelet(stage, factors))
    elif stage.record.gain == "estimate" and not (stage.record.normalizes or stage.record.point_sources):
        traces = traces._replace(gain=float(np.median(factors.real)) * shots.peak / survey.wavelet.peak)
    findings = list(_findings(Fit.of(stage, observed, modelled), limits))
    if stage.record.point_sources is None and isinstance(stage.record.observed, FromFile):
        findings.append(Finding("assumed_line_sources", _ASSUMED_LINES))
    return Review(findings, traces)


def seen_by(stage: Stage, model: GridModel, left: float) -> np.ndarray:
    """(rows, columns) whether the shots see each cell, where the fit leaves a share `left` of their energy."""
    from scipy.ndimage import binary_fill_holes, gaussian_filter

    blocks, rng = stage.blocks(model), np.random.default_rng(0)
    draws = [(model, rng.choice([-1.0, 1.0], blocks[0].recorded.observed.shape)) for _ in range(_DRAWS)]
    widths = np.median(model.velocity) * stage.shots.period / 4 / np.array(spacings_of(model)) / [2, 1]
    # The sum over a patch of the gradient for random signs has the norm of that patch's effect as its RMS.
    patches = (
        2 * np.pi * widths.prod() * gaussian_filter(each, widths, mode="constant")
        for each in _inside(over_blocks(Block.sensitivity, blocks, draws))
    )
    effect = gaussian_filter(sum(patch**2 for patch in patches) / _DRAWS, widths) * ANOMALY**2
    return np.asarray(binary_fill_holes(effect > _NOTICED * np.clip(left, 0.005, 0.05)))


def _inside(gradients: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """An edge's cells stand for all that lies beyond them, which would make them seem well seen."""
    for gradient in gradients:
        yield np.pad(gradient[1:-1, 1:-1], 1) if min(gradient.shape) > 2 else gradient


def _findings(fit: Fit, limits: Limits) -> Iterator[Finding]:
    if not fit.left <= limits.poor_fit:  # so that NaN fails too
        yield Finding(
            "poor_fit", f"It leaves {fit.left:.0%} of the shots' energy, beyond the noise. {_REMEDY}", Severity.WRONG
        )
    elif fit.shifted > limits.line_shifted:
        text = f"On {fit.shifted:.0%} of the traces its arrivals are out of step, so it has skipped a cycle."
        yield Finding("cycle_skipped", f"{text} {_REMEDY}", Severity.WRONG)
    elif fit.left > limits.line_left or fit.left_far > limits.line_left_far:
        text = f"It leaves {fit.left:.1%} of the shots' energy, and {fit.left_far:.1%} at far offsets."
        cause = "Part of it may be a cycle out, or the records hold what a fluid in two dimensions cannot explain."
        yield Finding(
            "systematic_residual", f"{text} {cause} Compare runs, and check it against a well.", Severity.INCOMPLETE
        )


def _wavelet(stage: Stage, factors: np.ndarray) -> SampledWavelet:
    """The mean of the shots' wavelets within the band, with a peak of 1."""
    frequency, period, zero = stage.transform[0], stage.shots.period, stage.shots.time_zero
    shapes = factors / np.maximum(np.linalg.norm(factors, axis=1, keepdims=True), 1e-30)
    spectrum = shapes.mean(axis=0) * stage.source(2 * np.pi * frequency) * stage.high_pass(frequency)
    time = zero + period / 16 * np.arange(-64, 65)
    values = np.nan_to_num((np.exp(2j * np.pi * np.outer(time - stage.begins, frequency)) @ spectrum).real)
    return SampledWavelet(
        values / np.abs(values).max() if values.any() else time == zero, period / 16, "source", time[0]
    )


def _energy(traces: np.ndarray) -> np.ndarray:
    return np.asarray((traces**2).sum(axis=1) + 1e-30)
