"""What is wrong with a model's fit to a line of shots, and where in the model the shots see.

A model that has skipped a cycle somewhere can still explain most of the energy. It shows in what is left beyond the
noise, first at the far offsets, and in arrivals that come at the wrong time.
"""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.objective.comparison import spectrum_size
from jaxfwi.objective.findings import Finding, Limits, Review, Severity
from jaxfwi.objective.line.block import Block
from jaxfwi.objective.line.sharing import over_blocks
from jaxfwi.objective.line.stage import LineStage
from jaxfwi.objective.record import FromFile
from jaxfwi.objective.source import shown_wavelet
from jaxfwi.waves.wavelets import SampledWavelet

_GENEROUS = 1.3  # on the noise, which is known only roughly
_DRAWS = 6  # of random signs, for each block of shots
ANOMALY, _NOTICED = 0.1, 0.03  # ground is seen if this change over half a wavelength adds this share to the residual
_REMEDY = "Lower frequencies, longer offsets or a start would help. Check water, free_surface and point_sources too."
_ASSUMED_LINES = (
    "The file does not say how its shots were made, so they were taken for line sources, as a 2D solver makes them. "
    "Set point_sources: true for recorded shots, or false to confirm this."
)


def reviewed(stage: LineStage, modelled: np.ndarray, factors: np.ndarray, limits: Limits) -> Review:
    """`modelled` and `factors` are from `Line.fitted`."""
    shots, record, observed = stage.shots, stage.shots.record, stage.observed()
    findings = list(_findings(stage, observed, modelled, limits))
    if record.point_sources is None and isinstance(record.observed, FromFile):
        findings.append(Finding("assumed_line_sources", _ASSUMED_LINES))
    wavelet = _wavelet(stage, factors[:, 0]) if shots.estimates_wavelet else None
    gain = None if record.point_sources else stage.comparison.gain_of(np.median(factors.real))
    return Review(findings, shots.shown(stage.survey.time, observed, modelled, wavelet, gain))


def seen_by(stage: LineStage, model: GridModel, left: float) -> np.ndarray:
    """(rows, columns) whether the shots see each cell, where the fit leaves a share `left` of their energy."""
    from scipy.ndimage import binary_fill_holes, gaussian_filter

    blocks, rng = stage.blocks(model), np.random.default_rng(0)
    draws = [(model, rng.choice([-1.0, 1.0], blocks[0].comparisons.observed.shape)) for _ in range(_DRAWS)]
    widths = np.median(model.velocity) * stage.shots.period / 4 / np.array(spacings_of(model)) / [2, 1]
    # The sum over a patch of the gradient for random signs has the norm of that patch's effect as its RMS.
    patches = (
        2 * np.pi * widths.prod() * gaussian_filter(each, widths, mode="constant")
        for each in _inside(over_blocks(Block.sensitivity, blocks, draws))
    )
    effect = gaussian_filter(sum(patch**2 for patch in patches) / _DRAWS, widths) * ANOMALY**2
    return np.asarray(binary_fill_holes(effect > _NOTICED * np.clip(left, 0.005, 0.05)))


def _inside(gradients: Iterator[Array]) -> Iterator[np.ndarray | Array]:
    """An edge's cells stand for all that lies beyond them, which would make them seem well seen."""
    for gradient in gradients:
        yield np.pad(gradient[1:-1, 1:-1], 1) if min(gradient.shape) > 2 else gradient


def _findings(stage: LineStage, observed: np.ndarray, modelled: np.ndarray, limits: Limits) -> Iterator[Finding]:
    residual, energy, distances = _energy(modelled - observed), _energy(observed), stage.shots.distances
    far, noise = distances >= np.quantile(distances, 2 / 3), _noise_share(stage, observed)
    left, left_far = (max(residual[some].sum() / energy[some].sum() - noise, 0) for some in (..., far))
    # The lag of each trace is where its cross-correlation peaks, to an eighth of a sample.
    size = 16 * stage.survey.samples
    cross = np.fft.irfft(np.fft.rfft(observed, size // 8) * np.fft.rfft(modelled, size // 8).conj(), size)
    lags = np.fft.fftfreq(size, 8 / size / stage.survey.dt)[cross.argmax(axis=1)]
    shifted = np.average(np.abs(lags) > stage.shots.period / 8, weights=energy)

    if not left <= limits.poor_fit:  # so that NaN fails too
        text = f"It leaves {left:.0%} of the shots' energy, beyond the noise. {_REMEDY}"
        yield Finding("poor_fit", text, Severity.WRONG)
    elif shifted > limits.line_shifted:
        text = f"On {shifted:.0%} of the traces its arrivals are out of step, so it has skipped a cycle. {_REMEDY}"
        yield Finding("cycle_skipped", text, Severity.WRONG)
    elif left > limits.line_left or left_far > limits.line_left_far:
        text = (
            f"It leaves {left:.1%} of the shots' energy, and {left_far:.1%} at far offsets. Part of it may be a cycle "
            "out, or the records hold what a fluid in two dimensions cannot explain. Compare runs, and check it "
            "against a well."
        )
        yield Finding("systematic_residual", text, Severity.INCOMPLETE)


def _noise_share(stage: LineStage, observed: np.ndarray) -> float:
    """Of the energy, going by what was recorded before any wave could have arrived. A filter rings before that."""
    shots, time, passed = stage.shots, stage.survey.time, stage.window**2
    early = time < stage.centre + shots.distances[:, None] / stage.velocities[1] - 3 * shots.period
    early &= time > shots.survey.start + shots.period
    coverage = (passed * early).sum(axis=1) / (passed.sum(axis=1) + 1e-30)
    shares = _energy(observed * early) / _energy(observed) / (coverage + 1e-30)
    measured = shares[coverage > 0.02]
    return min(_GENEROUS * float(np.median(measured)), 0.5) if len(measured) else 0.0


def _wavelet(stage: LineStage, factors: np.ndarray) -> SampledWavelet | None:
    """The mean of the shots' wavelets within the band, from their (shots, frequencies) factors."""
    omega = 2 * np.pi * np.fft.rfftfreq(spectrum_size(stage.survey.samples), stage.survey.dt)
    spectra = factors * stage.source(omega) * stage.high_pass
    spectrum = (spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    time = stage.centre + (dt := stage.shots.period / 16) * np.arange(-64, 65)
    return shown_wavelet((np.exp(1j * np.outer(time - stage.begins, omega)) @ spectrum).real, dt, time[0], "source")


def _energy(traces: np.ndarray) -> np.ndarray:
    return np.asarray((traces**2).sum(axis=1) + 1e-30)
