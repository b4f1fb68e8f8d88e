"""The posterior of a section of solid ground, near one model; and the intervals that follow from it.

The search's own prior would make them far too narrow, since it takes the ground to be as even as the data allow. So the
posterior here has the prior that borehole logs show. To its errors are added those of beds that are sharper than the
model's or out of place, and a little for the physics that is left out. Those two sizes were calibrated by
`experiments/studies/land_lines.py tuning`.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from jaxfwi.earth.grid import spacings_of
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.earth.solid_parameterisation import SHEAR, SolidParameterisation
from jaxfwi.objective.land_line.tasks import NormalEquations
from jaxfwi.objective.land_line.term import LandLine
from jaxfwi.objective.term import DataTerm, jacobian_at
from jaxfwi.posterior.bedded_ground import as_logs_show
from jaxfwi.posterior.cells import CellIntervals
from jaxfwi.posterior.local import NINETY
from jaxfwi.posterior.sliced_ground import DRIFT, WALK
from jaxfwi.pytrees import batch_of_one

_HELD = 1e12  # the curvature that keeps an unknown on its bound
_DRAWS = 200
_MISPLACED = 0.06  # the standard deviation of a bed's place, in ln(depth + knee)
_PHYSICS = 0.012, 0.06  # that of the logarithm of any velocity: at least, and for the root of the misfit
_SEEN, _GROWN, _VAGUE = 0.03, 1.4, 0.15  # see `_reaches`


class BandedPosterior:
    """The Gaussian that matches a posterior's cost near one point. It begins as the prior's `curvature` and `gradient`.

    Shots sense only nearby ground, so its precision is a band about the diagonal, and takes time and memory in
    proportion to the line's length.
    """

    def __init__(self, curvature: sparse.csr_array, gradient: np.ndarray) -> None:
        lower, self._gradient = sparse.tril(curvature, format="coo"), gradient
        self._band = np.zeros((1 + (lower.row - lower.col).max(), len(gradient)))
        self._band[lower.row - lower.col, lower.col] = lower.data

    def add(self, terms: Iterable[NormalEquations], weight: float) -> None:
        """Those of some data, whose noise has the variance 1/`weight`."""
        for axes, curvature, slope in terms:
            if (more := np.ptp(axes) + 1 - len(self._band)) > 0:
                self._band = np.pad(self._band, [(0, more), (0, 0)])
            rows, columns = np.nonzero(axes[:, None] >= axes)
            self._band[axes[rows] - axes[columns], axes[columns]] += weight * curvature[rows, columns]
            self._band[0, axes] += 1e-5 * weight * curvature.diagonal()  # it was summed in float32
            self._gradient[axes] += weight * slope

    def step(self, point: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """The Gauss-Newton step, with a further curvature for each unknown. Those that press on a bound stay there."""
        held, band = np.where(self._gradient > 0, point <= 0, point >= 1), self._band.copy()
        band[0] += damping + _HELD * held
        return -cho_solve_banded((cholesky_banded(band, lower=True), True), self._gradient)

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, unknowns) draws of them."""
        root = cholesky_banded(self._band, lower=True)
        return dtbtrs(root, rng.normal(size=(len(self._gradient), count)), "L", "T")[0].T


def terms_of_others(data_term: DataTerm, grid: SolidParameterisation, point: np.ndarray) -> Iterator[NormalEquations]:
    """Of each set of data beside the shots, for noise of unit variance."""
    for part in data_term.parts[1:]:
        residuals = part.forward.residuals(batch_of_one(grid.to_model(point)))[0]
        noise = part.likelihood.noise(residuals.data)
        jacobian = noise.whitened(jacobian_at(part, grid, point))
        if len(axes := np.flatnonzero(jacobian.any(axis=1))):
            yield axes, jacobian[axes] @ jacobian[axes].T, jacobian[axes] @ noise.whitened(residuals.vector)


def under_a_land_line(
    data_term: DataTerm, line: LandLine, grid: SolidParameterisation, point: np.ndarray
) -> CellIntervals:
    """Of every cell, and of the average shear velocity of each column."""
    model, shots, rng = grid.to_model(point), line.spectra.shots, np.random.default_rng(0)
    posterior, fit = BandedPosterior(as_logs_show(grid, shots.wavelength), 0 * point), line.fit(model)
    weight = line.spectra.independent(fit.residual) / (fit.misfit + line.floor)
    posterior.add(line.normal_equations(grid, point, fit), weight)
    posterior.add(terms_of_others(data_term, grid, point), 1)
    return intervals_from(
        posterior.errors(_DRAWS, rng),
        line.spectra.left_along(fit, model.x),
        fit.misfit,
        grid,
        point,
        shots.longest_wavelength,
    )


def intervals_from(errors, left, misfit, grid, point, longest):
    model, rng = grid.to_model(point), np.random.default_rng(1)
    worse = np.sqrt(np.maximum(left / misfit, 1))
    physics = np.hypot(_PHYSICS[0], _PHYSICS[1] * np.sqrt(np.maximum(left, misfit)))
    shear = grid.fields[SHEAR]
    logs, heights = np.log(model.shear_velocity), np.log1p(model.z / grid.knee)
    drawn = np.float32(shear.span * worse) * (
        np.float32(shear.down) @ np.float32(errors[:, shear.index]) @ np.float32(shear.across.T)
    )
    shifted = [
        [np.interp(heights + shift, heights, column) for column in logs.T]
        for shift in _MISPLACED * np.array([-1.5, -0.5, 0.5, 1.5]) / 1.118
    ]
    misplaced = ((np.array(shifted).mT - logs) ** 2).mean(axis=0)
    half = NINETY * np.sqrt(drawn.var(axis=0) + misplaced + physics**2)

    halves = {
        name: NINETY * field.span * (field.down @ errors[:, field.index].std(axis=0) @ field.across.T)
        for name, field in grid.fields.items()
    }
    low, high = (
        grid.changed(point, {name: sign * each for name, each in (halves | {SHEAR: half}).items()}) for sign in (-1, 1)
    )

    # Averages. Below the grid, the ground goes on as logs do.
    height = spacings_of(model)[0]
    bases, logs = model.z + height / 2, logs + drawn
    if SITE_DEPTH / 10 < bases[-1] < SITE_DEPTH:
        deeper = np.geomspace(bases[-1], 1.02 * SITE_DEPTH, 7)
        step = np.log(deeper[1] / deeper[0]) * np.array([0.5, 1, 1, 1, 1, 1])[:, None]
        walk = (DRIFT * step + WALK * step**0.5 * rng.normal(size=(len(errors), 6, 1))).cumsum(axis=1)
        bases, logs = np.append(bases, deeper[1:]), np.concatenate([logs, logs[:, -1:] + walk], axis=1)
    averages = np.log(bases[:, None] / (np.diff(bases, prepend=0)[:, None] * np.exp(-logs)).cumsum(axis=1))
    own = np.log(
        bases[: len(model.z), None]
        / (np.diff(bases, prepend=0)[: len(model.z), None] / model.shear_velocity).cumsum(axis=0)
    )
    median = np.vstack([own, own[-1] + (averages[:, len(own) :] - averages[:, len(own) - 1 : len(own)]).mean(axis=0)])
    spread = averages.std(axis=0)
    table = np.exp(median + NINETY * np.hypot(spread, physics) * np.array([-1, 0, 1])[:, None, None])
    seen = model.z[:, None] <= _reaches(NINETY * spread[: len(own)], model.z, longest)
    return CellIntervals(low, high, seen, bool(seen.any()), bases, table[None])


def _reaches(half: np.ndarray, depths: np.ndarray, longest: float) -> np.ndarray:
    """(columns,) the depth of investigation, or −1, from the (depths, columns) half-widths of linearised averages.

    It is the deepest to which an average is known to `_SEEN`; or on a poor line, nearly as well as its best usually is.
    No wave sees below half its length.
    """
    from scipy.ndimage import median_filter

    limit = np.clip(_GROWN * np.median(half.min(axis=0)), _SEEN, _VAGUE)
    return median_filter(
        np.where((half <= limit) & (depths[:, None] <= longest / 2), depths[:, None], -1).max(axis=0), 5
    )
