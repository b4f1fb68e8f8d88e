"""The physics of each motion: the coefficients of a model's cells, and the strains and stresses within an element.

Let t run along the surface and n across it, and let M = λ + 2μ. Across a bed's boundary ε_tt and the tractions σ_nn and
σ_nt are continuous, while the other strains jump. So those three are what polynomials describe, in the mixed energy

    E ε_tt²/2 + σ_nn (ε_nn + (λ/M) ε_tt) − σ_nn²/2M + σ_nt γ − σ_nt²/2μ + ρ s² |u|²/2,    E = M − λ²/M,  γ = 2 ε_nt.

Its coefficients are those that Backus (1962) averages, so a boundary may run through an element, as a dipping one must.
The stresses belong to each element alone, and are eliminated at once. SH waves have only μ (∂v/∂t)²/2, the shear terms
and the inertia. A fluid's pressure is the same, with 1/ρ for μ and 1/M for ρ.
"""

from collections.abc import Mapping
from enum import Enum

import numpy as np

INERTIA, STRETCHING, SHEARING, SQUEEZING, COUPLING = range(5)  # the coefficients ρ, E, 1/μ, 1/M and λ/M
Cells = Mapping[str, np.ndarray]  # a model's arrays by name, each (depth, distance)
_STEP = 1e-5  # relative, for the differences of a formula in float64


class Motion(Enum):
    """What moves. Each value is the `source_type` that sets it going."""

    P_SV, SH, PRESSURE = "force", "transverse", "explosion"

    @property
    def components(self) -> int:
        return 2 if self is Motion.P_SV else 1

    @property
    def terms(self) -> list[tuple[int, int, int, int]]:
        """How the energy changes with the coefficients, as (coefficient, one measure, another, sign).

        The *measures* of a wavefield are the components of u, and then ε_tt, σ_nt and σ_nn. The stresses' own change
        does not count, since the energy is stationary in them.
        """
        stretch, shear, squeeze = range(self.components, self.components + 3)
        terms = [(INERTIA, component, component, 1) for component in range(self.components)]
        terms += [(STRETCHING, stretch, stretch, 1), (SHEARING, shear, shear, -1)]
        normal = [(SQUEEZING, squeeze, squeeze, -1), (COUPLING, squeeze, stretch, 1), (COUPLING, stretch, squeeze, 1)]
        return terms + normal * (self is Motion.P_SV)


def coefficients(motion: Motion, cells: Cells, logarithms: np.ndarray) -> list[np.ndarray]:
    """Each as (frequencies, depth, distance), where `logarithms` are ln(s/ω₀). One that Q leaves alone has one row.

    With constant Q (Kjartansson 1979), moduli are multiplied by (s/ω₀)^2γ cos²(πγ/2), for γ = arctan(1/Q)/π.
    """
    density = stiffening = cells.get("density", np.ones_like(cells["velocity"]))[None]
    if "q" in cells:
        gamma = np.arctan(1 / cells["q"]) / np.pi
        stiffening = density * np.cos(np.pi * gamma / 2) ** 2 * np.exp(2 * gamma * logarithms[:, None, None])
    softening = 1 / stiffening
    if motion is Motion.PRESSURE:
        return [softening / cells["velocity"] ** 2, 1 / density, density]
    square = cells["shear_velocity"] ** 2
    if motion is Motion.SH:
        return [density, stiffening * square, softening * (1 / square)]
    ratio = square / cells["velocity"] ** 2
    stretching, coupling = stiffening * (4 * square * (1 - ratio)), (1 - 2 * ratio)[None]
    return [density, stretching, softening * (1 / square), softening * (ratio / square), coupling]


def partial_derivatives(motion: Motion, cells: Cells, logarithms: np.ndarray, name: str) -> list[np.ndarray]:
    """Of the `coefficients`, by one property of the same cell."""
    more, less = (
        coefficients(motion, {**cells, name: cells[name] * (1 + step)}, logarithms) for step in (_STEP, -_STEP)
    )
    return [(one - other) * (0.5 / _STEP / cells[name]) for one, other in zip(more, less, strict=True)]


def stiffness_and_measures(
    motion: Motion,
    grams: list[np.ndarray],
    weights: np.ndarray,
    along: np.ndarray,
    down: np.ndarray,
    slope: np.ndarray,
    lean: np.ndarray,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Elements' stiffness (..., unknowns, unknowns) for a unit area, and (..., points, unknowns) ε_tt, σ_nt and σ_nn.

    Args:
        grams: for each coefficient f, (..., points, points) the mean of f lᵢ lⱼ.
        weights: (points, 1) of Gauss's rule.
        along, down: (..., points, shapes) derivatives by distance at a fixed depth below the surface, and by depth.
        slope: (..., points, 1) of the surface's elevation.
        lean: how far the elements' sides move along the line as they go down by 1.
    """
    sine = slope * (cosine := 1 / np.hypot(1, slope))
    by_t, by_n = cosine * along, (sine - lean * cosine) * along + down / cosine
    stretch, shear = by_t, weights * by_n
    if motion is Motion.P_SV:
        stretch = _interleaved(cosine * by_t, -sine * by_t)
        shear = weights * _interleaved(cosine * by_n + sine * by_t, cosine * by_t - sine * by_n)
    stresses = [np.linalg.inv(grams[SHEARING]) @ shear]
    stiffness = stretch.mT @ (grams[STRETCHING] @ stretch) + shear.mT @ stresses[0]
    if motion is Motion.P_SV:
        squeeze = weights * _interleaved(sine * by_n, cosine * by_n) + grams[COUPLING] @ stretch
        stresses.append(np.linalg.inv(grams[SQUEEZING]) @ squeeze)
        stiffness += squeeze.mT @ stresses[1]
    return stiffness, [stretch[None], *stresses]


def _interleaved(*components: np.ndarray) -> np.ndarray:
    """(..., shapes × components), with the components of each shape together."""
    stacked = np.stack(np.broadcast_arrays(*components), axis=-1)
    return stacked.reshape(*stacked.shape[:-2], -1)
