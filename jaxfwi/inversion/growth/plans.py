"""How layers are grown on each kind of data. `docs/methods/inversion.md` describes each start and move."""

from dataclasses import replace
from typing import NamedTuple

from jaxfwi.inversion.growth.early_to_late import early_to_late
from jaxfwi.inversion.growth.first_breaks import from_first_breaks
from jaxfwi.inversion.growth.from_ridges import from_picks, from_ridges
from jaxfwi.inversion.growth.ground_prior import GroundPrior
from jaxfwi.inversion.growth.settings import GrowthSettings
from jaxfwi.inversion.growth.starts import Beginning, from_uniform
from jaxfwi.inversion.growth.top_down import by_splitting, from_the_top
from jaxfwi.objective.curves.term import Curves
from jaxfwi.objective.gathers.body_waves import Reflections
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.plane.term import PlaneTransmissions, PlaneWaves
from jaxfwi.objective.term import DataTerm


class GrowthPlan(NamedTuple):
    """What differs between kinds of data. Each of the `starts` begins an attempt, while more than noise is left."""

    starts: tuple[Beginning, ...]
    settings: GrowthSettings


_SOIL = GroundPrior(velocity_step=0.5, softer_for_good=6, thinnest=1 / 4, thinnest_at_depth=1 / 3)
_ONE_PATH = GrowthSettings(alive=1, brief=2, better=0.98)
_PLANE = replace(
    _ONE_PATH,
    most_scanned=10_000,
    trials=320,
    dampings=(0.005, 0.03, 0.17, 1, 6, 36, 216, 1300),  # a Jacobian costs far more than these
    full=12,
    final_tolerance=1e-4,
    trend_weight=0.15,  # until a bed's base is placed, its top shifts every deeper velocity
    layer_penalty=20,
    patience=4,
    spare=True,
    agreeing=3,
)

ANY_DATA = GrowthPlan((from_uniform,), GrowthSettings(patience=3, prior=GroundPrior()))
PLANS: dict[type, GrowthPlan] = {
    PlaneWaves: GrowthPlan((from_uniform, early_to_late) * 4, replace(_PLANE, tried_up_to=1, periods_for_one=7)),
    PlaneTransmissions: GrowthPlan((from_uniform, from_first_breaks, early_to_late, from_first_breaks) * 2, _PLANE),
    # With too few layers their averages are biased, so a layer need save no more than noise would.
    SurfaceWaves: GrowthPlan((from_ridges,), GrowthSettings(tried_up_to=0, layer_penalty=8, prior=_SOIL)),
    # One mode cannot tell P velocity from shear velocity. Left free, it stands in for missing layers, and biases Vs30.
    Curves: GrowthPlan(
        (from_picks,) * 3,
        GrowthSettings(layer_penalty=3, prior=replace(_SOIL, other_step=0.25, usual_ratio=2.5)),
    ),
    Reflections: GrowthPlan(
        (from_the_top, by_splitting),
        replace(
            _ONE_PATH,
            finalists=1,
            most_scanned=128,
            trials=160,
            tried_up_to=1,
            together=3,
            full=8,
            prior=GroundPrior(velocity_step=0.2),
            patience=1,
            progress=0,
        ),
    ),
}


def plan_for(data_term: DataTerm) -> GrowthPlan:
    return PLANS.get(type(data_term.parts[0].forward), ANY_DATA)
