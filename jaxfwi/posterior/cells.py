"""An interval for each cell of a grid.

Under shots, a linearised posterior is both too large to form and too narrow, since most of the error is at sharp beds
and in trends that the search left unfinished. So the error of ln c is a sum of several parts. Their sizes were
calibrated by `experiments/studies/grids.py intervals`. Other data, and a few unknowns of the user's, get a linearised
posterior.
"""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np

from jaxfwi.earth.grid import GridModel, leading_property, spacings_of
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import arrays_of, is_possible, with_arrays
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.relations import gardner
from jaxfwi.objective.differences import differences
from jaxfwi.objective.term import DataTerm
from jaxfwi.posterior.local import LEVEL, NINETY, UNIFORM, Local

_SEEN = 0.15  # a cell is seen if the data, and not just the bounds, hold it within this share
_PATCHES, FEW = (6, 8), 48  # down and across; and so the most unknowns for which a Jacobian is taken by differences
_DRAWS, _PATCH_STEP = 200, 0.005

# Standard deviations of ln c. An effect is the energy that a unit change of a patch adds to traces of unit energy.
_IGNORANCE, _FELT = 0.25, 1e-3  # of ground that no wave reaches, and the effect that halves its variance
_LEAST_TREND, _OF_THE_ROUGHNESS = 0.04, 2.5  # what the search may leave of a trend: more in rougher ground
_RESOLVED, _BY_WAVES = 0.005, 3.0  # the effect that begins to fix that trend, and its rise with the waves that are left
_OF_THE_DROP = 0.5  # into a slow zone that no wave turns back from
# Of the roots of the shares of the energy that are left as waves, and left at all. Noise makes a descent smooth more.
_OF_THE_WAVES, _OF_THE_NOISE, _LEAST = 0.4, 0.2, 0.01


class CellIntervals(NamedTuple):
    """Models with the ends of each cell's interval; (depth, distance) whether it is seen; and if any is even felt.

    Under a land line it also has `averages` (1, 3, depths, distance) of shear velocity to some `depths`.
    """

    low: GridModel
    high: GridModel
    seen: np.ndarray
    felt: bool
    depths: np.ndarray | None = None
    averages: np.ndarray | None = None

    def within(self, bounds: GridBounds, model: GridModel) -> "CellIntervals":
        """With velocities held to the bounds, which water may lie outside; and any density that they tie to those."""
        (least, most), own = getattr(bounds, name := leading_property(bounds)), getattr(model, name)
        limits = np.minimum(least, own), np.maximum(most, own)
        low, high = (with_arrays(end, **{name: getattr(end, name).clip(*limits)}) for end in self[:2])
        if bounds.density == "gardner":
            low, high = (
                with_arrays(end, density=model.density * gardner(end.velocity) / gardner(model.velocity))
                for end in (low, high)
            )
        return self._replace(low=low, high=high)


def under_shots(
    model: GridModel,
    ground: np.ndarray,
    effect: np.ndarray,
    left: float,
    waves_left: float,
    wavelength: float,
    deepest: float,
    rivals: Iterable[tuple[GridModel, GridModel]],
) -> CellIntervals:
    """Of velocity alone.

    Args:
        ground: (depth, distance) whether a cell lies below any water.
        effect: (depth, distance) of the patch around each cell. See `line.review.effects_on`.
        left, waves_left: the share of the shots' energy that is left, and that which is left and is not noise.
        wavelength, deepest: the usual wavelength, and the depth of the deepest source or receiver, m.
        rivals: pairs of models that fit about equally well.
    """
    from scipy.ndimage import gaussian_filter

    def nearby(values: np.ndarray, share: float) -> np.ndarray:
        """The ground's mean, under a Gaussian whose standard deviation is this share of a wavelength."""
        widths = np.divide(share * wavelength, spacings_of(model))
        return gaussian_filter(values * ground, widths) / (gaussian_filter(1.0 * ground, widths) + 1e-30)

    logs = np.log(model.velocity)
    roughness = np.mean((logs - nearby(logs, 1 / 4))[ground] ** 2)
    trend = _LEAST_TREND**2 + _OF_THE_ROUGHNESS**2 * roughness
    apart = [np.log(first.velocity / second.velocity) ** 2 for first, second in rivals] or [0 * logs]
    # Under ground that is faster than all below it, echoes show steps, but nothing shows a gradual change.
    smooth = nearby(logs, 1 / 8) * ground
    above, below = np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1]
    drop = np.maximum.accumulate((above - smooth) * (below < above) * (model.z[:, None] > deepest))
    variance = (
        _IGNORANCE**2 / (1 + (effect / _FELT) ** 2)
        + trend / (1 + effect / (_RESOLVED + _BY_WAVES * waves_left)) ** 1.5
        + nearby((logs - smooth) ** 2, 1 / 8)  # a bed may be sharper than it seems, or out of place
        + nearby(np.mean(apart, axis=0), 1 / 4)
        + (_OF_THE_DROP * drop) ** 2
        + (_OF_THE_WAVES**2 * waves_left + _OF_THE_NOISE**2 * left + _LEAST**2)
    )
    half = NINETY * np.sqrt(variance) * ground
    low, high = (with_arrays(model, velocity=model.velocity * np.exp(sign * half)) for sign in (-1, 1))
    # A field record may fix no cell that well. Those are then seen that it fixes nearly as well as any.
    usual = nearby(half, 1 / 8)
    seen = ~ground | (usual <= np.clip(1.2 * np.quantile(usual[ground], 0.1), _SEEN, 0.8 * NINETY * _IGNORANCE))
    return CellIntervals(low, high, seen, bool((effect[ground] > _FELT).any()))


def linearised(local: Local) -> CellIntervals:
    """From draws of the unknowns. A cell that none of them changes has no width, and counts as seen."""
    rng, (step, covariance, _), size = np.random.default_rng(0), local.posterior, len(local.point)
    if not np.isfinite(covariance).all():  # the verdict reports it
        step, covariance = np.zeros(size), np.eye(size) / UNIFORM

    def ends_of(points: np.ndarray) -> list[GridModel]:
        drawn = local.parameterisation.to_model(np.vstack([local.point, points.clip(0, 1)]))
        arrays = {name: values[np.asarray(is_possible(drawn))] for name, values in arrays_of(drawn).items()}
        return [
            with_arrays(
                local.model,
                **{name: end(a[0], np.quantile(a, share, 0, method="nearest")) for name, a in arrays.items()},
            )
            for end, share in [(np.minimum, (1 - LEVEL) / 2), (np.maximum, (1 + LEVEL) / 2)]
        ]

    after = ends_of(rng.multivariate_normal(local.point + step, covariance, _DRAWS, method="eigh"))
    name = leading_property(local.model)
    half, prior = (
        np.log(getattr(high, name) / getattr(low, name)) / 2
        for low, high in (after, ends_of(rng.random((_DRAWS, size))))
    )
    return CellIntervals(after[0], after[1], half <= np.minimum(_SEEN, prior / 2), bool((half < 0.8 * prior).any()))


def in_patches(data_term: DataTerm, model: GridModel, ground: np.ndarray, limits: np.ndarray) -> CellIntervals:
    """Linearised in a few smooth changes of the `ground`, each as large as the `limits` of velocity allow."""
    down, across = (
        np.array([np.interp(np.linspace(0, nodes - 1, cells), range(nodes), hat) for hat in np.eye(nodes)])
        for nodes, cells in zip(_PATCHES, ground.shape, strict=True)
    )

    def to_model(points: np.ndarray) -> GridModel:
        change = down.T @ (points - 0.5).reshape(*points.shape[:-1], *_PATCHES) @ across * np.ptp(np.log(limits))
        scaled = {name: a * np.exp(change * ground * name.endswith("velocity")) for name, a in arrays_of(model).items()}
        return with_arrays(model, **scaled)

    local = Local(data_term, cast(Parameterisation, SimpleNamespace(to_model=to_model)), np.full(FEW, 0.5))
    steps = _PATCH_STEP * np.eye(FEW)
    local.jacobian = differences(
        lambda points: data_term.forward.residuals(to_model(points)).vector, local.point, steps
    )
    return linearised(local)
