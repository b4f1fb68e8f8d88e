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

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.model import property_of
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
_DRAWS = 400
_QUANTILES = np.array([-1.37, -0.36, 0.36, 1.37])  # stand for a standard normal value
_MISPLACED = 0.04  # the standard deviation of a bed's place, in ln(depth + knee)
_PHYSICS = 0.01, 0.05  # that of the logarithm of any velocity: at least, and for the root of the misfit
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


def cost_of_others(data_term: DataTerm, models: GridModel) -> np.ndarray | float:
    """(models,) −ln likelihood of the data beside the shots. Stated errors are believed, and others are estimated."""
    cost: np.ndarray | float = 0.0
    for part in data_term.parts[1:]:
        noise, loss = part.likelihood, part.likelihood.loss(part.forward.residuals(models).data)
        cost += (loss if noise.stated else noise.independent * np.log(loss + noise.floor)) / 2
    return cost


def terms_of_others(data_term: DataTerm, grid: SolidParameterisation, point: np.ndarray) -> Iterator[NormalEquations]:
    """Of that cost, for each set of data."""
    for part in data_term.parts[1:]:
        noise, (data,) = part.likelihood, part.forward.residuals(batch_of_one(grid.to_model(point))).data
        weights = noise.weights(data) * np.sqrt(noise.loss(data) + 1e-20 if noise.stated else noise.independent)
        jacobian = weights * jacobian_at(part, grid, point)
        if len(axes := np.flatnonzero(jacobian.any(axis=1))):
            yield axes, jacobian[axes] @ jacobian[axes].T, jacobian[axes] @ (weights * data)


def under_a_land_line(
    data_term: DataTerm, line: LandLine, grid: SolidParameterisation, point: np.ndarray
) -> CellIntervals:
    """Of every cell, and of the average shear velocity of each column."""
    model, spectra = grid.to_model(point), line.spectra
    posterior, fit = BandedPosterior(as_logs_show(grid, spectra.shots.wavelength), 0 * point), line.fit(model)
    posterior.add(
        line.normal_equations(grid, point, fit), spectra.independent(fit.residual) / (fit.misfit + line.floor)
    )
    posterior.add(terms_of_others(data_term, grid, point), 1)
    worse = np.maximum(spectra.left_along(fit, model.x) / (fit.misfit + line.floor), 1)
    return _intervals(posterior, grid, point, fit.misfit, worse, spectra.shots.longest_wavelength)


def _intervals(
    posterior: BandedPosterior,
    grid: SolidParameterisation,
    point: np.ndarray,
    misfit: float,
    worse: np.ndarray,
    longest: float,
) -> CellIntervals:
    """`worse` (distance,) is how many times the usual share of the data is left there, and widens them."""
    model, shear, rng = grid.to_model(point), grid.fields[SHEAR], np.random.default_rng(0)
    errors, logs = posterior.errors(_DRAWS, rng), np.log(property_of(model, SHEAR))
    physics = np.hypot(_PHYSICS[0], _PHYSICS[1] * np.sqrt(misfit * worse))
    deviations = {
        name: field.span * field.down @ errors[:, field.axes].std(axis=0) @ field.across.T * worse**0.5
        for name, field in grid.fields.items()
    }
    heights = np.log1p(model.z / grid.knee)
    shifted = heights + _MISPLACED * _QUANTILES[:, None]
    moved = np.stack([np.interp(shifted, heights, column) for column in logs.T], axis=-1)
    deviations[SHEAR] = np.sqrt(deviations[SHEAR] ** 2 + ((moved - logs) ** 2).mean(axis=0) + physics**2)
    low, high = (
        grid.changed(point, {name: end * each for name, each in deviations.items()}) for end in (-NINETY, NINETY)
    )

    # An average's error is found at each column of nodes, since between them two errors would partly cancel.
    nearest, bases = abs(model.x - shear.x[:, None]).argmin(axis=1), model.z + spacings_of(model)[0] / 2
    depths, drawn = _averages(bases, logs[:, nearest] + shear.span * shear.down @ errors[:, shear.axes], rng)
    spread = drawn.std(axis=0) @ shear.across.T * worse**0.5
    own, theirs = (_averages(bases, each)[1] for each in (logs[None], moved))
    half = NINETY * np.sqrt(spread**2 + ((theirs - own) ** 2).mean(axis=0) + physics**2)
    averages = np.vstack([own - half, own, own + half])
    seen = model.z[:, None] <= _reaches(NINETY * spread[: len(bases)], model.z, longest)
    return CellIntervals(low, high, seen, bool(seen.any()), depths, np.exp(averages)[None])


def _averages(
    bases: np.ndarray, logs: np.ndarray, rng: np.random.Generator | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Depths, and the (n, depths, columns) logarithms of averages to them, from those of cells that end at the `bases`.

    For Vs30, the ground goes on below the grid as logs do: by their drift, and with an `rng` by their random walk.
    """
    if SITE_DEPTH / 10 < bases[-1] < SITE_DEPTH:
        deeper = np.geomspace(bases[-1], 1.02 * SITE_DEPTH, 7)[1:]
        steps = np.log(deeper[0] / bases[-1]) * np.array([0.5, 1, 1, 1, 1, 1])[:, None]
        walk = DRIFT * steps + (WALK * steps**0.5 * rng.normal(size=(len(logs), 6, 1)) if rng else 0)
        bases, logs = np.append(bases, deeper), np.concatenate([logs, logs[:, -1:] + walk.cumsum(axis=-2)], axis=1)
    return bases, np.log(bases[:, None] / (np.diff(bases, prepend=0)[:, None] * np.exp(-logs)).cumsum(axis=1))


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
