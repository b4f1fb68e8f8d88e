"""Picked curves as a data term. The residual of a pick is (modelled − picked)/error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, sea_floor
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError, warn
from jaxfwi.objective.curves.curve import Curve, name_of
from jaxfwi.objective.findings import Finding, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece, largest_mean_square, redundancy_along
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood, directions_to
from jaxfwi.settings import is_traced, x64_enabled
from jaxfwi.waves.modes.kernel import Modes
from jaxfwi.waves.modes.velocities import ELASTIC, fluids_in

_MISSING = 3.0  # errors: what a pick costs, beyond its distance from the half-space's velocity, if its mode is absent
_TO_AN_OCTAVE = 3.0  # independent errors along a smooth curve
_ROUGH = 0.5  # picks that scatter about their neighbours by this share of their errors are all independent
_CLOSEST = 0.25  # of the errors: a closer fit earns no further layer, and no more weight against traces
_MUCH_OWED = 0.04  # of Vs30, to the dispersion that Q brings
_BY_CHANCE = 0.01  # how often picks with the stated errors are taken to be further out than those
_FAR_OUT = 2.0  # errors, RMS: a model that is further from a curve is no answer


class Curves(Forward, Likelihood, Checks):
    """All of a problem's curves, whose errors set their weights. No noise is taken to be weaker than those.

    Attributes:
        shift: as `Modes.held`.
        weighting: (picks,) multiplies velocities, so that the picked ones have unit energy.
        promised: the energy of a residual that is as large as the errors.
    """

    cheap_jacobian = True
    # Picks are seldom better than a few per cent, and no average is better than its picks.
    limits = Limits(seen=0.03, largest_error=0.1, starts_differ=0.25)

    def __init__(self, curves: Sequence[Curve], held: tuple[float, float, float] = ELASTIC) -> None:
        self.curves, self.shift = tuple(curves), held
        self.frequency, self.velocity, self.error = (
            np.concatenate([getattr(curve, name) for curve in curves]) for name in ("frequency", "velocity", "error")
        )
        self.owner = np.repeat(np.arange(len(curves)), [len(curve.frequency) for curve in curves])
        shares = np.array([_independent(curve) / len(curve.frequency) for curve in curves])[self.owner]
        self.size, self.independent = len(shares), float(shares.sum())
        self.weighting = np.sqrt(shares) / self.error / np.linalg.norm(np.sqrt(shares) * self.velocity / self.error)
        self.promised = float(((self.weighting * self.error) ** 2).sum())
        self.floor = _CLOSEST**2 * self.promised

    def as_term(self) -> DataTerm:
        shortest, longest = float(1 / self.frequency.max()), float(1 / self.frequency.min())
        wavelengths = self.velocity / self.frequency
        resolution = Resolution(
            min(np.sqrt(shortest * longest), 5 * shortest),
            shortest,
            longest,
            farthest_reach=lambda model: sea_floor(model) + float(wavelengths.max()) / 2,
            depth_range=lambda model: (0.0, sea_floor(model) + float(wavelengths.max())),
            layers=1 + int(np.log2(wavelengths.max() / wavelengths.min())),  # one more for each octave
        )
        about = "; ".join(f"{name_of(curve)}, {_band(curve.frequency)}" for curve in self.curves)
        return DataTerm("the curves", self, self, self, resolution, "modes", {"curves": about, "picks": self.size})

    def modelled(self, models: LayeredModel) -> Any:
        """(..., picks) m/s, and NaN where a pick's mode does not exist."""
        xp: Any = jnp if is_traced(models) else np
        places, found = zip(*((own, modes.velocities(models)) for own, modes in self._kinds(models)), strict=True)
        return xp.concatenate(found, axis=-1)[..., np.concatenate(places).argsort()]

    def residuals(self, models: LayeredModel) -> Residuals:
        return Residuals.of(self._data(models))

    def functions(self, parameterisation: Parameterisation) -> Functions:
        def gradients(points: np.ndarray) -> np.ndarray:
            data = self._data(models := parameterisation.to_model(points))
            slopes = [
                2 * self.jacobian(models[i], parameterisation.nudged(point)) @ data[i] for i, point in enumerate(points)
            ]
            return np.column_stack([(data**2).sum(axis=1), slopes])

        return super().functions(parameterisation)._replace(gradients=gradients)

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        directions = directions_to(model, nudged)
        found = np.empty((len(directions), self.size))
        for own, modes in self._kinds(model):
            velocities, by_row = modes.derivatives(model)
            by_row[-1, np.isnan(velocities)] = 1  # a row ends with the half-space's shear velocity
            found[:, own] = directions @ by_row
        return found * self.weighting

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """While layers are being added, a smooth curve is followed well within its errors, as its picker would."""
        shared = self._shared_by(data)
        plain = shared < self.limits.shared_by_noise or self._within_errors(data)
        if uniform_energy:
            return Noise.of(data, Piece((1, self.size), min(self.size, 3 * self.independent), self.floor), plain)
        count = self.independent if plain else min(self.independent, self.size / shared)
        return Noise.of(data, Piece((1, self.size), count, 0.0, stated=self.promised), plain)

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        if len(self.curves) > 1:
            each = enumerate(self.curves, 1)
            yield {
                f"curve {number} ({name_of(curve)})": Curves([curve], self.shift).as_term() for number, curve in each
            }

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        modelled = np.split(self.modelled(model), np.flatnonzero(np.diff(self.owner)) + 1)
        findings: list[Finding] = []
        for number, (curve, found) in enumerate(zip(self.curves, modelled, strict=True), 1):
            called = f"curve {number} ({name_of(curve)})" if len(self.curves) > 1 else "the curve"
            findings += _findings(curve, found, called, self.limits)
        if (gained := self._owed_to_q(model)) > _MUCH_OWED:
            text = (
                f"Vs30 may be too high: {gained:.0%} of it comes from a low Q, which makes the ground faster at the "
                "record's frequencies than at the picks'. Q is poorly known at depth, so also invert the curve alone."
            )
            findings.append(Finding("rests_on_q", text))
        return Review(findings, curves=tuple(zip(self.curves, modelled, strict=True)))

    def _owed_to_q(self, model: LayeredModel) -> float:
        """The share by which Vs30 is higher than at the frequency of the lowest pick."""
        if model.q is None or model.shear_velocity is None:
            return 0.0
        reference, low, high = self.shift
        slower = (np.clip(self.frequency.min(), low, high) / reference) ** (np.arctan(1 / model.q) / np.pi)
        there = replace(model, velocity=model.velocity * slower, shear_velocity=model.shear_velocity * slower)
        return float(model.average(SITE_DEPTH, "shear_velocity") / there.average(SITE_DEPTH, "shear_velocity") - 1)

    def _kinds(self, models: LayeredModel) -> Iterator[tuple[np.ndarray, Modes]]:
        """The picks that one call can model, and their modes."""
        numbers = np.array([curve.mode for curve in self.curves], float)[self.owner]
        for kind in dict.fromkeys((curve.wave, curve.group) for curve in self.curves):
            own = np.flatnonzero(np.array([(curve.wave, curve.group) == kind for curve in self.curves])[self.owner])
            about = self.frequency[own], numbers[own], np.array(self.shift)
            yield own, Modes(*about, *kind, fluids_in(models), x64_enabled())

    def _data(self, models: LayeredModel) -> Any:
        """(..., picks). At its cut-off a mode is as fast as the half-space, which stands in for it below that."""
        xp: Any = jnp if is_traced(models) else np
        found = self.modelled(models)
        gap = xp.asarray(models.shear_velocity)[..., -1:] - self.velocity
        absent = gap + xp.where(gap > 0, _MISSING, -_MISSING) * self.error
        return xp.where(xp.isnan(found), absent, found - self.velocity) * self.weighting

    def _within_errors(self, data: np.ndarray) -> bool:
        return bool(data @ data < self.promised * largest_mean_square(self.independent, _BY_CHANCE))

    def _shared_by(self, data: np.ndarray) -> float:
        return redundancy_along((data / self.weighting / self.error)[np.lexsort((self.frequency, self.owner))], 1)


def curves_of(curves: Sequence[Curve], bounds: Bounds, held: tuple[float, float, float] | None) -> Curves:
    """Once the curves and the bounds are known to go together."""
    if leading_velocity(bounds) != "shear_velocity":
        raise InputError("bounds: curves are of surface waves, which need solids. Give the bounds a shear_velocity.")
    found, shear = Curves(curves, held or ELASTIC), np.asarray(bounds.shear_velocity)
    if found.velocity.max() < 0.1 * shear[shear > 0].min() or found.velocity.min() > 10 * shear.max():
        raise InputError(
            f"curves: their velocities run from {found.velocity.min():.3g} to {found.velocity.max():.3g}, and the "
            f"bounds' from {shear[shear > 0].min():.3g} to {shear.max():.3g}. Give both in m/s."
        )
    if (fastest := (found.velocity - 2 * found.error).max()) > shear[-1, 1]:
        warn(
            f"bounds: no mode is faster than the last layer's shear velocity, at most {shear[-1, 1]:g} m/s, but a pick "
            f"is over {fastest:.0f}. Raise that bound."
        )
    return found


def _findings(curve: Curve, modelled: np.ndarray, called: str, limits: Limits) -> Iterator[Finding]:
    if (absent := np.isnan(modelled)).any():
        yield Finding(
            "missing_mode",
            f"The model has no such mode for {absent.sum()} picks of {called}, at {_band(curve.frequency[absent])}: "
            "they lie below its cut-off. Check the mode's number, allow a faster last layer, or remove those picks.",
            Severity.WRONG,
        )
        return
    order = curve.frequency.argsort()
    misses = ((modelled - curve.velocity) / curve.error)[order]
    if (mean_square := np.mean(misses**2)) < largest_mean_square(_independent(curve), _BY_CHANCE):
        return
    text = f"The model is {np.sqrt(mean_square):.1f} errors from {called} (RMS)"
    even = np.median(misses**2) > 0.2 * mean_square  # and so not a few picks that have jumped to another mode
    if even and redundancy_along(misses, 1) < limits.shared_by_noise and len(misses) >= 12:
        yield Finding(
            "errors_too_small",
            f"{text}, but as scatter. So those errors are too small, and the intervals allow for that.",
        )
        return
    worst = curve.frequency[order][np.abs(misses).argmax()]
    remedy = "Check that the picks are all of that mode, and their errors. Then widen the bounds, or allow more layers."
    severity = Severity.WRONG if mean_square > _FAR_OUT**2 else Severity.INCOMPLETE
    yield Finding("poor_fit", f"{text}, and furthest at {worst:.3g} Hz. {remedy}", severity)


def _independent(curve: Curve) -> float:
    """How many independent errors it has. A curve that was smoothed or resampled has far fewer than picks."""
    order, count = curve.frequency.argsort(), len(curve.frequency)
    octaves, velocity, error = np.log2(curve.frequency[order]), curve.velocity[order], curve.error[order]
    if count < 5:
        return count
    # What no cubic explains of each five picks in a row. The median passes over the curve's sharpest bends.
    places, values, errors = (
        sliding_window_view(each, 5) for each in (octaves + 1e-9 * np.arange(count), velocity, error)
    )
    weights = 1 / (places[:, :, None] - places[:, None] + np.eye(5)).prod(axis=2)
    rough = 1.48 * np.median(np.abs((weights * values).sum(axis=1)) / np.linalg.norm(weights * errors, axis=1))
    white, smooth = min(rough / _ROUGH, 1) ** 2, min(1 + _TO_AN_OCTAVE * np.ptp(octaves), count)
    return float(1 / (white / count + (1 - white) / smooth))


def _band(frequencies: np.ndarray) -> str:
    low, high = frequencies.min(), frequencies.max()
    return f"{low:.3g} to {high:.3g} Hz" if low < high else f"{low:.3g} Hz"
