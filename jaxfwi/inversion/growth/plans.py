"""How layers are grown on each kind of evidence. `docs/methods/inversion.md` describes each start and move."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from jaxfwi.earth.time_model import TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.early_to_late import early_to_late
from jaxfwi.inversion.growth.first_breaks import from_first_breaks
from jaxfwi.inversion.growth.fitter import Fitter, Move
from jaxfwi.inversion.growth.from_ridges import from_picks, from_ridges
from jaxfwi.inversion.growth.ground_prior import GroundPrior
from jaxfwi.inversion.growth.loop import grow
from jaxfwi.inversion.growth.moves import other_p_velocities, predicted_splits, random_splits
from jaxfwi.inversion.growth.scaling import same_echoes, with_any_scale
from jaxfwi.inversion.growth.settings import GrowthSettings
from jaxfwi.inversion.growth.settle import Moved, clipped
from jaxfwi.inversion.growth.starts import Beginning, Known, from_uniform, uniform_fits
from jaxfwi.inversion.growth.top_down import from_the_top
from jaxfwi.objective.curves.term import Curves
from jaxfwi.objective.gathers.body_waves import Reflections
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.plane.term import PlaneTransmissions, PlaneWaves
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.protocol import Asking


@dataclass(frozen=True)
class GrowthPlan:
    """What differs between kinds of evidence. The loop is the same for all.

    Attributes:
        starts: one for each attempt, in turn, for as long as the best fit leaves more than noise.
        moves: the last must always propose something.
        widened: gives wider bounds, within which every second pair of attempts grows.
        moved: brings a grown model within the user's own bounds.
    """

    starts: tuple[Beginning, ...]
    moves: tuple[Move, ...]
    settings: GrowthSettings
    widened: Callable[[Fitter], TimeParameterisation] = lambda fitter: fitter.parameterisation
    moved: Moved = clipped


# With gathers a Jacobian costs only a few models, so fewer dampings are tried at once.
_FOR_GATHERS = GrowthSettings(dampings=(0.003, 0.05, 0.7, 10), final_tolerance=1e-3)
# One greedy path often ends in the wrong minimum, so several candidates are kept alive.
_SPLITTING = replace(_FOR_GATHERS, alive=3, trials=96, most_scanned=32, brief=3, full=10, better=0.95)
_SOIL = GroundPrior(velocity_step=0.5, softer=1.5, softer_for_good=6, thinnest=1 / 4, thinnest_at_depth=1 / 3)
# One mode cannot tell P velocity from shear velocity. Left free, it stands in for missing layers, and biases Vs30.
_FOR_PICKS = replace(_SPLITTING, by_ratios=True, price=3, prior=replace(_SOIL, other_step=0.25, usual_ratio=2.5))
_ECHOES = replace(_FOR_GATHERS, trials=160, tried_up_to=1, most_scanned=128, together=3, patience=1)
# Until a bed's base is placed, its top shifts every deeper velocity, so a trend counts for little at first.
_PLANE = GrowthSettings(price=20, patience=4, trend_weight=0.15, spare=2, agreeing=3)
_FEW_LAYERS, _POOR_FIT = 8, 0.05

ANY_DATA = GrowthPlan(
    (from_uniform,),
    (random_splits, predicted_splits),
    replace(_SPLITTING, patience=3, prior=GroundPrior()),
)


def _by_splitting(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """After a poor fit with few layers. Those mean large contrasts, which a linear prediction can miss."""
    assert known.best
    if known.best.layers >= _FEW_LAYERS or (yield from fitter.fit(known.best)).residuals.energy < _POOR_FIT:
        return []
    fitter = replace(fitter, moves=ANY_DATA.moves, settings=replace(_SPLITTING, prior=fitter.settings.prior))
    bounds, uniform = fitter.parameterisation.bounds, (yield from uniform_fits(fitter))
    return [(yield from grow(fitter, uniform, bounds.layers, forced=not bounds.auto)).model]


PLANS: dict[type, GrowthPlan] = {
    PlaneWaves: GrowthPlan(
        starts=(from_uniform, early_to_late) * 4,
        moves=(random_splits, predicted_splits),
        settings=replace(_PLANE, tried_up_to=1, periods_for_one=7),
        widened=with_any_scale,
        moved=same_echoes,
    ),
    PlaneTransmissions: GrowthPlan(
        starts=(from_uniform, from_first_breaks, early_to_late, from_first_breaks) * 2,
        moves=(random_splits, predicted_splits),
        settings=_PLANE,
        moved=same_echoes,
    ),
    SurfaceWaves: GrowthPlan(
        starts=(from_ridges,),
        moves=(random_splits, other_p_velocities, predicted_splits),
        # With too few layers their averages are biased, so a layer pays no more than noise would.
        settings=replace(_SPLITTING, by_ratios=True, price=8, prior=_SOIL),
    ),
    Curves: GrowthPlan(
        starts=(from_picks,) * 3,
        moves=(random_splits, other_p_velocities, predicted_splits),
        settings=_FOR_PICKS,
    ),
    Reflections: GrowthPlan(
        starts=(from_the_top, _by_splitting),
        moves=(random_splits, predicted_splits),
        settings=replace(_ECHOES, finalists=1, full=8, progress=0, prior=GroundPrior(velocity_step=0.2)),
    ),
}


def plan_for(data_term: DataTerm) -> GrowthPlan:
    return PLANS.get(type(data_term.parts[0].forward), ANY_DATA)
