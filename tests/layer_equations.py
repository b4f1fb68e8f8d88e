"""A slow solver for point sources that shares no method with the package's.

It solves all the boundary conditions at once for the amplitudes of the P and S potentials, and sums over real
wavenumbers, finely spaced.
"""

import numpy as np
from scipy import special


def spectra(model, survey, s, reference_frequency, k):
    """(traces, frequencies) by the trapezoidal rule at evenly spaced `k`, whose last two thirds is tapered."""
    steps = k * special.erfc((k / k[-1] - 0.65) * 11) / 2 * (k[1] - k[0]) / (2 * np.pi)
    steps[0] *= 11 / 12  # the rule's error at 0, for a first node half a step from it
    bessel = [special.jv(order, survey.offsets[:, None] * k) for order in range(3)]
    terms = {False: bessel[survey.sensor == "radial"]}
    if survey.sensor == "transverse":
        terms = {False: (bessel[0] - bessel[2]) / 2, True: (bessel[0] + bessel[2]) / 2}
    return np.transpose(
        [
            sum(readings(model, survey, one, reference_frequency, k, along) * terms[along] for along in terms) @ steps
            for one in s
        ]
    )


def readings(model, survey, s, reference_frequency, k, along=False):
    """(traces, wavenumbers) at one frequency. With `along`, of the P and SV waves that a horizontal force makes."""
    sideways = survey.sensor == "transverse" and not along
    tops = np.unique([0.0, *model.interfaces, survey.source])
    if survey.source == 0:
        tops = np.append(0.0, tops)
    layer = np.searchsorted(model.interfaces, tops, side="right")
    gamma = np.zeros(model.layers) if model.q is None else np.arctan(1 / model.q) / np.pi
    factor = (s / (2 * np.pi * reference_frequency)) ** gamma * np.cos(np.pi * gamma / 2)
    shear = np.zeros(model.layers) if model.shear_velocity is None else model.shear_velocity
    alpha, beta, density = (model.velocity * factor)[layer], (shear * factor)[layer], model.density[layer]
    mu, count = density * beta**2, len(tops)

    def fields(j, depth):
        """(k, 5, 4 count): U, W, shear and normal stress, and pressure, for a unit of each wave."""
        result, one = np.zeros((len(k), 5, 4 * count), complex), np.ones_like(k)
        a, bend = np.sqrt(k**2 + (s / alpha[j]) ** 2), 2 * mu[j] * k**2 + density[j] * s**2
        for side, (sign, start) in enumerate([(-1, tops[j]), (1, tops[min(j + 1, count - 1)])]):
            if sign > 0 and j == count - 1:
                continue
            if sideways:  # SH waves take the place of P waves in a fluid, with V for W
                b = np.sqrt(k**2 + (s / beta[j]) ** 2)
                result[:, 1::2, 4 * j + side] = np.transpose(
                    [one, mu[j] * sign * b] * np.exp(sign * b * (depth - start))
                )
                continue
            squeeze = -(density[j] - 4 / 3 * mu[j] / alpha[j] ** 2) * s**2 * one
            p_wave = [-k, sign * a, -2 * mu[j] * k * a * sign, bend, squeeze]
            result[:, :, 4 * j + side] = np.transpose(p_wave * np.exp(sign * a * (depth - start)))
            if beta[j]:
                b = np.sqrt(k**2 + (s / beta[j]) ** 2)
                s_wave = [-sign * b, k, -bend, 2 * mu[j] * k * b * sign, 0 * one]
                result[:, :, 4 * j + 2 + side] = np.transpose(s_wave * np.exp(sign * b * (depth - start)))
        return result

    solid = (beta != 0) & (not sideways)
    waves = [4 * j + n for j in range(count) for n in range(4 if solid[j] else 2) if j < count - 1 or n % 2 == 0]
    if survey.free_surface:
        rows = [fields(0, 0.0)[:, n] for n in ([2, 3] if solid[0] else [3])]
    else:
        rows, waves = [], [n for n in waves if n not in (0, 2)]
    jumps = [0 * k] * len(rows)
    for j in range(1, count):
        step, jump = fields(j, tops[j]) - fields(j - 1, tops[j]), np.zeros((4, len(k)), complex)
        if tops[j] == survey.source and survey.source_type != "explosion":
            jump[2 if along else 3] = -1
        elif tops[j] == survey.source:
            jump[1] = 1 / (density[j] * s**2)
            jump[2] = -2 * mu[j] * k * jump[1]
        for n in [0, 1, 2, 3] if solid[j - 1] else [1, 2, 3] if solid[j] else [1, 3]:
            rows.append(step[:, n])
            jumps.append(jump[n])
    matrix = np.stack(rows, axis=1)[..., waves]
    scale = np.abs(matrix).max(axis=-1, keepdims=True)
    amplitudes = np.linalg.solve(matrix / scale, np.stack(jumps, axis=1)[..., None] / scale)[..., 0]
    row, gain = {"radial": (0, s), "velocity": (1, s), "pressure": (4, 1), "transverse": (int(sideways), s)}[
        survey.sensor
    ]
    found = {
        depth: gain * np.sum(fields(np.searchsorted(tops, depth, "right") - 1, depth)[:, row, waves] * amplitudes, 1)
        for depth in set(survey.receivers)
    }
    return np.array([found[depth] for depth in survey.receivers])
