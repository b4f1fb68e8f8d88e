"""The traces of a land line that are to be used."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.objective.checks import refuse
from jaxfwi.objective.record import FromFile, Record
from jaxfwi.objective.selection import FEWEST_TRACES, Selection, checked_band, select
from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.faults import clipped_traces
from jaxfwi.signals.filters import Band
from jaxfwi.signals.ridges import Ridge, Wavefield, ridge_band
from jaxfwi.signals.screening import bad_traces
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.grid_checks import check_positions
from jaxfwi.waves.survey_2d import LAYERED_JOB, positions_of

_FEWEST_SHOTS = 3
_MOST_CLIPPED = 0.3  # of the traces. If more are, they are better used than lost
_WIDEST = 5.0  # the ratio of an open band's ends
_SPAN = 2.5  # the most by which a ridge's long waves are taken to be faster than its short ones
_MISWIRED, _LOOSE = 0.3, 0.5  # shares of a geophone's traces that condemn them all, if reversed and if noisy


@dataclass(frozen=True, eq=False)
class LandShots(Selection):
    """In order along the line, with no hum, air wave or bad traces.

    Attributes:
        air: (traces, samples) the air wave that was taken out.
        ridge: the line's usual fundamental mode, or a guess from the bounds. It only scales tapers and windows.
        removed: what was taken out, or left out, in words.
    """

    air: np.ndarray
    ridge: Ridge
    removed: tuple[str, ...]

    @cached_property
    def geophone(self) -> np.ndarray:
        """(traces,) counted from 0 along the line."""
        return _geophones(self)

    @property
    def wavelength(self) -> float:
        """The usual one, m."""
        return float(self.ridge.at(frequency := np.sqrt(np.prod(self.band))) / frequency)

    @property
    def longest_wavelength(self) -> float:
        return float(self.ridge.at(np.array(self.band[0])) / self.band[0])

    @property
    def point_sources(self) -> bool:
        """A file that does not say is taken to have been recorded."""
        given = self.record.point_sources
        return isinstance(self.record.observed, FromFile) if given is None else given

    @property
    def interval(self) -> float:
        """The usual distance from one geophone to the next, m."""
        return _interval(self)


def shots_on_land(record: Record) -> LandShots:
    _check(record)
    shots = select(record)
    shots = shots[np.lexsort(positions_of(shots.survey)[::-1])]
    clipped = clipped_traces(shots.data)
    shots = _with_enough_traces(shots[(shots.distances > 0) & ~(clipped & (clipped.mean() < _MOST_CLIPPED))])
    dt, offsets = shots.survey.dt, abs(shots.offsets)
    data, air, removed = cleaned(shots.data - np.median(shots.data, axis=1, keepdims=True), dt, offsets, shots.shot)
    ridge = _evened(Wavefield.of(data, dt, offsets, shots.shot).fundamental)
    band = _band_of(shots, ridge)
    if band[1] * dt * shots.survey.samples < 2:
        raise InputError(f"band: the record holds too few periods of {band[1]:.3g} Hz. Check dt and the band.")
    polarity = _polarities(Wavefield.of(data, dt, offsets, shots.shot, band), _geophones(shots))
    removed += (f"{np.sum(polarity == 0)} bad traces",) * bool((polarity == 0).any())
    if (turned := np.unique(positions_of(shots.survey)[2, polarity < 0])).size:
        warn(
            f"observed: the geophone at x = {', '.join(f'{x:g}' for x in turned)} m is of opposite sign to its "
            "neighbours, and was turned over. Check its wiring."
        )
    kept = _with_enough_traces(replace(shots, data=data * polarity[:, None], band=band)[polarity != 0])
    guess = Ridge(*np.reshape([band[0], 2 * record.bounds.shear_velocity[0], 0], (3, 1)))
    own = {name: getattr(kept, name) for name in Selection.__annotations__}
    return LandShots(**own, air=air[np.isin(shots.rows, kept.rows)], ridge=ridge or guess, removed=removed)


def _check(record: Record) -> None:
    survey, bounds = record.survey, record.bounds
    if survey.source_type == "explosion":
        raise InputError(
            "source_type: the bounds have a shear_velocity, and in two dimensions a solid takes only forces. Give "
            "source_type='force' and sensor='velocity', or 'transverse' for both."
        )
    if not survey.free_surface:
        raise InputError("free_surface: it is false, so no model has surface waves. On land, set it to true.")
    if not isinstance(record.solver, SpectralElements | None):
        raise InputError("solver: solid ground in two dimensions needs fwi.SpectralElements(). Leave it out.")
    reason = "a land line is compared by its spectra, once its air wave is taken out. Leave it out."
    refuse(record, reason, "window", "mute", "time_power")
    if record.misfit != "l2":
        raise InputError(f"misfit: {reason}")
    check_positions(survey, bounds.depth, bounds.width, (2e-6 * bounds.depth, 2e-6 * bounds.width))


def _with_enough_traces(shots: Selection) -> Selection:
    """Without the shots whose source could be fitted to any model."""
    enough = np.bincount(shots.shot)[shots.shot] >= FEWEST_TRACES
    if (count := len(set(shots.shot[enough]))) < _FEWEST_SHOTS:
        raise InputError(
            f"There are too few shots for two dimensions: it needs {_FEWEST_SHOTS} at different places, each with "
            f"{FEWEST_TRACES} good traces, and this line has {count}. {LAYERED_JOB}"
        )
    return shots[enough]


def _evened(ridge: Ridge | None) -> Ridge | None:
    """In order, and never faster than at a lower frequency, so that it does not jump to a higher mode."""
    if not ridge:
        return None
    ridge = ridge.where(ridge.frequencies.argsort())
    return ridge._replace(velocities=np.minimum.accumulate(ridge.velocities).clip(max=_SPAN * ridge.velocities.min()))


def _band_of(shots: Selection, ridge: Ridge | None) -> Band:
    """The user's, with any open side closed where the ridge ends or aliases; or with none, where the data fade."""
    (low, high), (lowest, highest) = checked_band(shots.record), ridge_band(ridge) or shots.band
    if ridge:
        highest = max(ridge.frequencies[ridge.wavelengths > 2 * _interval(shots)].max(initial=0), 2 * lowest)
    if high == np.inf:
        high = min(max(highest, 2 * low), 0.45 / shots.survey.dt)
    return float(low or np.clip(lowest, high / _WIDEST, high / 2)), float(high)


def _interval(shots: Selection) -> float:
    return float(np.median(abs(np.diff(shots.offsets))[np.diff(shots.shot) == 0]))


def _geophones(shots: Selection) -> np.ndarray:
    return np.unique(positions_of(shots.survey)[2:].round(2), axis=1, return_inverse=True)[1].ravel()


def _polarities(field: Wavefield, geophone: np.ndarray) -> np.ndarray:
    """(traces,) 1, or −1 for a miswired geophone, or 0 for a bad trace. All of a geophone's shots vote on it."""
    reversed_, noisy = bad_traces(field)
    miswired, loose = (np.bincount(geophone, each) / np.bincount(geophone) for each in (reversed_, noisy))
    turned = miswired[geophone] > _MISWIRED
    return np.where(noisy | (loose[geophone] > _LOOSE) | (reversed_ != turned), 0, 1 - 2 * turned)
