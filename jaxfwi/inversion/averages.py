"""A result's average of a property down to a depth, with its interval."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.grid import spacings_of
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel, property_of, sea_floor
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.earth.site import vs30_interval
from jaxfwi.errors import InputError, one_of
from jaxfwi.posterior.appraisal import deviations
from jaxfwi.posterior.ground import averaged_in
from jaxfwi.posterior.local import NINETY, slopes_at
from jaxfwi.posterior.reach import slopes_of_averages

if TYPE_CHECKING:
    from jaxfwi.inversion.result import Result

_SHARED = 0.45  # of the half-widths of a column's cells: the part that they share, and so that its average keeps
_BLOCKINESS = 0.02  # what a few layers add to the error of an average, where the ground changes gradually
_DRIFT = 0.1  # the deviation of what one surface trace cannot tell. Real earths drift by up to 20%
_UNPICKED = 0.02  # the deviation that comes from density and Q at depth, which picks depend on but cannot tell


def average_of(result: Result, depth: float, quantity: str) -> tuple[float, float, float]:
    """The low end, the median and the high end. See `Result.average`."""
    if not isinstance(model := result.model, LayeredModel):
        raise InputError("result: it has no model of the earth, and so no averages. See result.parameters.")
    own = float(model.average(depth, quantity))
    depths, table = result.investigation.average_depths, result.investigation.averages
    if depths is not None and table is not None:
        if depth > depths[-1]:
            raise InputError(f"depth: with data of this reach, averages go down to {depths[-1]:.3g} m. Ask for less.")
        low, median, high = (np.interp(depth, depths, row) for row in table[averaged_in(model).index(quantity)])
        return float(low), float(median), float(high)

    seen = (np.inf if result.reach is None else result.reach) - sea_floor(model) * (quantity == "shear_velocity")
    if depth > seen and quantity != "shear_velocity":
        raise InputError(f"depth: the data see down to {seen:.3g} m. Ask for less, or use fwi.sample.")
    deviation = _deviation(result, np.clip(seen, 1e-9, depth), quantity)
    factor = np.exp(np.hypot(NINETY * deviation, _BLOCKINESS))
    low, high = vs30_interval(model, seen, factor - 1, depth) if depth > seen else (own / factor, own * factor)
    return float(low), own, float(high)


def averages_along(result: Result, depth: float, quantity: str) -> np.ndarray:
    """(3, columns) the same for a grid, from its top row down. Under shots, errors of cells partly cancel."""
    if result.low is None or result.high is None:
        raise InputError("result: it was saved before grids had intervals. Invert again, with it as the start.")
    model, height = result.model, spacings_of(result.model)[0]
    depths, table = result.investigation.average_depths, result.investigation.averages
    if depths is not None and table is not None and quantity == "shear_velocity" and depth <= depths[-1]:
        return np.apply_along_axis(lambda column: np.interp(depth, depths, column), 1, table[0])
    if depth > (bottom := np.ptp(model.z) + height / 2):
        raise InputError(f"depth: the grid ends {bottom:g} m below its top. Ask for less, or deepen the bounds.")
    shares = np.diff(np.r_[0, model.z - model.z[0] + height / 2].clip(max=depth)) / depth
    power = -1 if PROPERTIES[one_of("quantity", quantity, PROPERTIES)].harmonic else 1
    ends = np.array([property_of(each, quantity) for each in (result.low, model, result.high)]).astype(float)
    # Other data, a wrong model and ground that is not seen all leave errors that are alike down a column.
    cancel = np.asarray(result.seen) & (
        result.converged and "shots" in result.settings and not np.ndim(result.estimates.correlation)
    )
    kept = np.hypot(_SHARED, (1 - _SHARED**2) ** 0.5 * shares.max())
    return (shares @ np.where(cancel, ends[1] ** (1 - kept) * ends**kept, ends) ** power) ** power


def _deviation(result: Result, depth: float, quantity: str) -> float:
    """Of the logarithm of an average, from the errors of the result's own unknowns."""
    known, model, deviation = result.estimates, result.model, 0.0
    if known.names and np.isfinite(model.average(depth, quantity)):
        if (slopes := known.slopes) is None:
            slopes = slopes_at(layers := LayerParameterisation.of(result.bounds), layers.from_model(model))
        row, arrays = to_rows(model)
        nudged = from_rows(row + NUDGE * np.nan_to_num(known.std[:, None] * slopes, posinf=0, neginf=0), arrays)
        changes = slopes_of_averages(model, nudged, depth, quantity)
        deviation = float(deviations(changes, np.nan_to_num(known.correlation)))
    finer = result.investigation.average_errors
    if finer is not None and finer.size and quantity == leading_velocity(result.bounds):
        # The intervals of a few layers allow for none of the structure between them.
        deviation = np.hypot(max(deviation, np.interp(depth, *finer)), _UNPICKED * bool(result.curves))
    return np.hypot(deviation, _DRIFT * may_drift(result))


def may_drift(result: Result) -> bool:
    """Whether it is of plane waves at the surface with no trend, which tell contrasts but not a slow change."""
    model, deepest = result.model, max(result.receivers.max(initial=0), result.settings.get("source", 0))
    from_above = of_plane_waves(result) and model.layers > 2
    return bool(from_above and deepest < model.interfaces[0] and "trend_tolerance" not in result.settings)


def of_plane_waves(result: Result) -> bool:
    return result.offsets is None and len(result.receivers) > 0
