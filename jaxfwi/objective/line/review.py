"""What is wrong with a model's fit to a line of shots, and where in the model the shots see.

A model that has skipped a cycle somewhere can still explain most of the energy. It shows in what is left beyond the
noise, and in arrivals that come at the wrong time.
"""

from collections.abc import Iterator

import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.objective.comparison import spectrum_size
from jaxfwi.objective.findings import Finding, Limits, Review, Severity
from jaxfwi.objective.likelihood import correlation_along
from jaxfwi.objective.line.block import Block
from jaxfwi.objective.line.sharing import over_blocks
from jaxfwi.objective.line.stage import LineStage
from jaxfwi.objective.record import FromFile
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.source import shown_wavelet
from jaxfwi.waves.survey_2d import positions_of
from jaxfwi.waves.wavelets import SampledWavelet

_TELLING = 0.4  # the least correlation of neighbouring traces by which waves can be told from noise
_DRAWS = 6  # of random signs, for each block of shots
_PATCH = 1 / 6  # of a wavelength: the standard deviation of the Gaussian patch whose effect is found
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


def effects_on(stage: LineStage, model: GridModel, wavelength: float) -> np.ndarray:
    """(rows, columns) ‖∂u/∂ln c‖² for a patch around each cell.

    The traces u have unit energy for each six wavelengths of the line, so that a longer one does not seem to see less.
    The sum over a patch of the gradient for random signs has the norm of that patch's effect as its RMS.
    """
    from scipy.ndimage import gaussian_filter

    blocks, rng = stage.blocks(model), np.random.default_rng(0)
    draws = [(model, rng.choice([-1.0, 1.0], blocks[0].comparisons.observed.shape)) for _ in range(_DRAWS)]
    widths, squares = np.divide(_PATCH * wavelength, spacings_of(model)), 0
    for gradient in map(np.asarray, over_blocks(Block.sensitivity, blocks, draws)):
        if min(gradient.shape) > 2:  # an edge's cells stand for all beyond them, and would seem well seen
            gradient = np.pad(gradient[1:-1, 1:-1], 1)
        squares += (2 * np.pi * widths.prod() * gaussian_filter(gradient, widths, mode="constant")) ** 2
    length = np.ptp(np.reshape(positions_of(stage.survey), (2, 2, -1)), axis=(0, 2)).max()  # or of the wells
    return np.asarray(gaussian_filter(squares / _DRAWS, widths) * length / (6 * wavelength))


def waves_left(shots: Selection, observed: np.ndarray, modelled: np.ndarray) -> float:
    """The share of the energy that is left, less that of noise and of uneven receivers.

    Those do not pass from trace to trace. Waves do, to the degree that the model's own show at this spacing. Where
    receivers are too far apart to tell, all that is left counts.
    """
    order = np.lexsort((shots.geometry.receiver_depths, shots.offsets))

    def coherence(traces: np.ndarray) -> float:
        spreads = [np.fft.rfft(traces[order[own[order]]]) for own in shots.membership]
        return float(np.average(list(map(correlation_along, spreads)), weights=shots.membership @ _energy(traces)))

    left, of_waves = _energy(modelled - observed).sum() / _energy(observed).sum(), coherence(modelled)
    return float(left * min(coherence(modelled - observed) / of_waves, 1) if of_waves > _TELLING else left)


def _findings(stage: LineStage, observed: np.ndarray, modelled: np.ndarray, limits: Limits) -> Iterator[Finding]:
    left, energy = waves_left(stage.shots, observed, modelled), _energy(observed)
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
    elif left > limits.line_left and stage.shots.record.point_sources:
        text = (
            f"It leaves {left:.0%} of the shots' energy as waves. That is usual in the field, since the earth is not a "
            "fluid in two dimensions, and the intervals allow for it."
        )
        yield Finding("large_residual", text)
    elif left > limits.line_left:
        text = (
            f"It leaves {left:.1%} of the shots' energy as waves, so part of it may be a cycle out. {_REMEDY} "
            "Recorded shots need point_sources: true."
        )
        yield Finding("systematic_residual", text, Severity.INCOMPLETE)


def _wavelet(stage: LineStage, factors: np.ndarray) -> SampledWavelet | None:
    """The mean of the shots' wavelets within the band, from their (shots, frequencies) factors."""
    omega = 2 * np.pi * np.fft.rfftfreq(spectrum_size(stage.survey.samples), stage.survey.dt)
    spectra = factors * stage.source(omega) * stage.high_pass
    spectrum = (spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    time = stage.centre + (dt := stage.shots.period / 16) * np.arange(-64, 65)
    return shown_wavelet((np.exp(1j * np.outer(time - stage.begins, omega)) @ spectrum).real, dt, time[0], "source")


def _energy(traces: np.ndarray) -> np.ndarray:
    return np.asarray((traces**2).sum(axis=1) + 1e-30)
