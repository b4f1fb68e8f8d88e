"""Modes by finite elements. All come at once from an eigenvalue problem, so none can be missed."""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigvals

import jaxfwi as fwi

_ORDER = 7
UNRESOLVED = 1e-4  # within this share of the half-space's shear velocity, the longest elements give a false mode


def _element() -> tuple[np.ndarray, np.ndarray]:
    """The weights of Gauss-Lobatto nodes on −1 to 1, and the matrix that differentiates values at them."""
    top = legendre.Legendre.basis(_ORDER)
    nodes = np.r_[-1, top.deriv().roots().real, 1]
    slopes = np.column_stack([legendre.Legendre.basis(n).deriv()(nodes) for n in range(_ORDER + 1)])
    return 2 / (_ORDER * (_ORDER + 1) * top(nodes) ** 2), slopes @ np.linalg.inv(legendre.legvander(nodes, _ORDER))


def _edges(model: fwi.LayeredModel, frequency: float) -> np.ndarray:
    """Elements are short near each interface, where waves fade fastest. The half-space's grow without end."""
    shortest, edges = model.shear_velocity.min() / frequency, [np.zeros(1)]
    for top, bottom, shear in zip(np.r_[0, model.interfaces], model.interfaces, model.shear_velocity, strict=False):
        near = shortest / 2 * 2.0 ** np.arange(12)
        near = near[near < min((bottom - top) / 3, shear / frequency)]
        edges += [
            top + near,
            bottom - near,
            np.linspace(top, bottom, 2 + int((bottom - top) * frequency / shear / 0.8)),
        ]
    return np.unique(np.concatenate([*edges, model.interfaces.max(initial=0) + shortest / 2 * 3.0 ** np.arange(10)]))


def every_mode(model: fwi.LayeredModel, frequency: float, wave: str) -> np.ndarray:
    """The phase velocities that are below the half-space's shear velocity, slowest first. All layers are solid."""
    (weights, slope), edges = _element(), _edges(model, frequency)
    count, omega = _ORDER * (len(edges) - 1) + 1, 2 * np.pi * frequency
    mass, flat_s, flat_p = np.zeros((3, count))
    steep_s, steep_p, coupling = np.zeros((3, count, count))
    for i, half in enumerate(np.diff(edges) / 2):
        layer, own = np.searchsorted(model.interfaces, edges[i] + half), slice(_ORDER * i, _ORDER * (i + 1) + 1)
        density = model.density[layer]
        rigidity, modulus = density * model.shear_velocity[layer] ** 2, density * model.velocity[layer] ** 2
        for total, value in [(mass, density), (flat_s, rigidity), (flat_p, modulus)]:
            total[own] += value * half * weights
        for total, value in [(steep_s, rigidity), (steep_p, modulus)]:
            total[own, own] += value / half * slope.T * weights @ slope
        coupling[own, own] += (modulus - 2 * rigidity) * weights[:, None] * slope - rigidity * slope.T * weights
    inertia = omega**2 * np.diag(mass)
    if wave == "love":
        matrix = (inertia - steep_s) / flat_s[:, None]
    else:  # with the vertical motion times k as an unknown, k² is an ordinary eigenvalue
        radial = np.hstack([inertia - steep_s, -coupling]) / flat_p[:, None]
        vertical = (np.hstack([0 * inertia, inertia - steep_p]) - coupling.T @ radial) / flat_s[:, None]
        matrix = np.vstack([radial, vertical])
    squares = eigvals(matrix)
    least = ((1 + UNRESOLVED) * omega / model.shear_velocity[-1]) ** 2
    real = (np.abs(squares.imag) < 1e-7 * squares.real) & (squares.real > least)
    return np.sort(omega / np.sqrt(squares.real[real]))
