"""The dispersion image of a gather: how much of each frequency crosses the spread at each phase velocity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats, number

FEWEST_OFFSETS = 3  # two traces fit a wave of almost any velocity
_FREQUENCIES, _VELOCITIES = 120, 200  # the size of the image
_ENERGY_OUTSIDE_BAND = 0.05  # the default band is found between the points that leave this share at each end
_BAND_MARGIN = (0.5, 2.0)  # and is then widened, since a wave's phase is clear well beyond its strongest part
_VELOCITY_MARGIN = (0.5, 2.0)  # room around the ridge, for its flanks and for higher modes
_LONGEST_WAVE = 2.0  # in lengths of the spread: a longer wave's velocity cannot be told from an infinite one


class DispersionImage(NamedTuple):
    """A gather's power against frequency and phase velocity.

    Attributes:
        frequencies: (frequencies,) Hz, evenly spaced.
        velocities: (velocities,) m/s, evenly spaced.
        power: (velocities, frequencies), scaled so that the greatest at each frequency is 1.
        coherence: (frequencies,) that greatest power before scaling: 1 if one wave explains every trace's phase.
        wavelengths: the shortest and longest that the spread resolves, m. Shorter ones are aliased.
    """

    frequencies: np.ndarray
    velocities: np.ndarray
    power: np.ndarray
    coherence: np.ndarray
    wavelengths: tuple[float, float]

    @property
    def ridge(self) -> np.ndarray:
        """(frequencies,) the strongest wave's velocity, m/s, leaving out waves shorter than the spacing.

        It may jump between modes, or to an alias: weigh it by `coherence`, and by the data's spectrum.
        """
        unaliased = self.velocities[:, None] >= self.wavelengths[0] * self.frequencies
        return self.velocities[np.where(unaliased, self.power, 0).argmax(axis=0)]


class _Shot(NamedTuple):
    data: np.ndarray  # (traces, samples), each scaled to unit energy
    offsets: np.ndarray


def dispersion_image(
    data: ArrayLike,
    offsets: ArrayLike,
    dt: float,
    shots: ArrayLike | None = None,
    *,
    band: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
) -> DispersionImage:
    """The phase-shift image of Park, Miller and Xia (1998), doi:10.1190/1.1820161.

    With Uⱼ the spectrum of the trace at offset xⱼ, of n traces, the power at frequency f and velocity c is
    |Σⱼ exp(2πi f xⱼ/c) Uⱼ/|Uⱼ||² / n². Each shot has its own wavelet and time zero, so each gets its own image,
    and their powers are averaged. Dead traces, and shots with fewer than three offsets, are left out.

    Args:
        data: (traces, samples).
        offsets: (traces,) m from the source, in any order. Their signs are ignored.
        dt: the sample interval, s.
        shots: (traces,) a label for each trace. By default all are one shot.
        band: the lowest and highest frequency, Hz. By default, around those that hold the energy.
        velocities: the lowest and highest velocity, m/s. By default, around those of the strongest waves.
    """
    dt = number("dt", dt, above=0)
    gathers = _live_shots(data, offsets, shots)
    spacing = min(float(np.median(np.diff(np.unique(shot.offsets)))) for shot in gathers)
    wavelengths = (spacing, _LONGEST_WAVE * max(float(np.ptp(shot.offsets)) for shot in gathers))

    low, high = _default_band(gathers, dt) if band is None else _range("band", band)
    if high > 0.5 / dt * (1 + 1e-9):
        raise InputError(f"band: samples {dt:g} s apart hold nothing above {0.5 / dt:g} Hz. Lower {high:g} Hz.")
    frequencies = np.linspace(low, high, _FREQUENCIES)
    spectra = [_spectra(shot.data, dt, frequencies) for shot in gathers]
    if velocities is None:
        velocities = _default_velocities(gathers, spectra, frequencies, wavelengths)
    trials = np.linspace(*_range("velocities", velocities), _VELOCITIES)
    power = _power(gathers, spectra, frequencies / trials[:, None])
    coherence = power.max(axis=0)
    return DispersionImage(frequencies, trials, power / np.where(coherence > 0, coherence, 1), coherence, wavelengths)


def _live_shots(data: ArrayLike, offsets: ArrayLike, shots: ArrayLike | None) -> list[_Shot]:
    values, distances = np.atleast_2d(floats("data", data)), np.abs(floats("offsets", offsets))
    labels = np.zeros(len(values)) if shots is None else np.asarray(shots)
    if values.ndim != 2 or not values.size or not (np.isfinite(values).all() and np.isfinite(distances).all()):
        raise InputError("data: expected finite samples of shape (traces, samples), and finite offsets.")
    for name, given in {"offsets": distances, "shots": labels}.items():
        if given.shape != (len(values),):
            raise InputError(f"{name}: {given.size} given for {len(values)} traces. List one for each trace.")
    live = np.ptp(values, axis=1) > 0
    values, distances, labels = values[live], distances[live], labels[live]
    values -= values.mean(axis=1, keepdims=True)
    values /= np.abs(values).max(axis=1, keepdims=True)  # first, so that no unit can overflow the squares
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    gathers = [_Shot(values[labels == label], distances[labels == label]) for label in np.unique(labels)]
    gathers = [shot for shot in gathers if len(np.unique(shot.offsets)) >= FEWEST_OFFSETS]
    if not gathers:
        raise InputError(f"offsets: a dispersion image needs a shot with live traces at {FEWEST_OFFSETS} or more.")
    return gathers


def _range(name: str, given: ArrayLike) -> tuple[float, float]:
    ends = floats(name, given)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise InputError(f"{name}: expected the lowest and the highest, both above 0; got {given!r:.60}.")
    return float(ends[0]), float(ends[1])


def _default_band(gathers: list[_Shot], dt: float) -> tuple[float, float]:
    data = np.vstack([shot.data for shot in gathers])
    frequencies = np.fft.rfftfreq(data.shape[1], dt)[1:]
    # The median, so that a few traces of hum or hiss do not set the band; less its own median, the noise floor.
    energy = np.median(np.abs(np.fft.rfft(data)[:, 1:]) ** 2, axis=0)
    share = np.cumsum(np.maximum(energy - np.median(energy), 0) / frequencies)  # each octave counts alike
    ends = np.searchsorted(share, share[-1] * np.array([_ENERGY_OUTSIDE_BAND, 1 - _ENERGY_OUTSIDE_BAND]))
    low, high = frequencies[ends] * _BAND_MARGIN
    return float(low), float(min(high, 0.5 / dt))


def _default_velocities(
    gathers: list[_Shot], spectra: list[np.ndarray], frequencies: np.ndarray, wavelengths: tuple[float, float]
) -> tuple[float, float]:
    """Scan every wavelength that the spread resolves, and surround the velocities of the clearest peaks."""
    wavenumbers = np.linspace(1 / wavelengths[1], 1 / wavelengths[0], 2 * _VELOCITIES)
    # A wavelength near the spacing is the alias of a very long one, so the last tenth of the scan is dropped.
    wavenumbers = wavenumbers[: -len(wavenumbers) // 10]
    power = _power(gathers, spectra, np.repeat(wavenumbers[:, None], len(frequencies), axis=1))
    peak, coherence = power.argmax(axis=0), power.max(axis=0)
    # Strong, coherent frequencies count most, and each octave counts alike.
    weights = coherence * np.abs(np.vstack(spectra)).mean(axis=0) / frequencies
    ends = np.percentile(frequencies / wavenumbers[peak], [10, 90], weights=weights, method="inverted_cdf")
    low, high = ends * _VELOCITY_MARGIN
    return float(low), float(high)


def _spectra(data: np.ndarray, dt: float, frequencies: np.ndarray) -> np.ndarray:
    """(traces, frequencies) the Fourier transform, at frequencies that need not be an FFT's."""
    return data @ _turned(-dt * np.outer(np.arange(data.shape[1]), frequencies))


def _power(gathers: list[_Shot], spectra: list[np.ndarray], wavenumbers: np.ndarray) -> np.ndarray:
    """The shots' mean power at `wavenumbers`, which are (trials, frequencies) in cycles per metre."""
    columns = [
        phase_shift_power([(each[:, [i]], shot.offsets) for shot, each in zip(gathers, spectra, strict=True)], trials)
        for i, trials in enumerate(wavenumbers.T)
    ]
    return np.hstack(columns)


def phase_shift_power(shots: list[tuple[np.ndarray, np.ndarray]], wavenumbers: np.ndarray) -> np.ndarray:
    """(wavenumbers, frequencies) from 0 to 1, of shots that are each spectra (traces, frequencies) and offsets."""
    power = sum(
        np.abs(_turned(np.outer(wavenumbers, offsets)) @ _turned(np.angle(spectra) / (2 * np.pi))) ** 2 / len(offsets)
        for spectra, offsets in shots
    )
    return np.asarray(power, float) / sum(len(offsets) for _, offsets in shots)


def _turned(cycles: np.ndarray) -> np.ndarray:
    """exp(2πi cycles). NumPy's sine and cosine in float32 are twenty times as quick as its complex exponential."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    found = np.empty(angle.shape, np.complex64)
    found.real, found.imag = np.cos(angle), np.sin(angle)
    return found
