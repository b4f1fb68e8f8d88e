"""How deep a record can see."""

from jaxfwi.earth.model import LayeredModel
from jaxfwi.waves.survey import Survey


def horizon(model: LayeredModel, survey: Survey) -> float:
    """The one-way time from depth 0 below which no echo returns to a receiver before the record ends, s."""
    source, deepest = model.travel_time([survey.source, survey.receivers.max()])
    return float(min((survey._duration + source + deepest) / 2, survey._duration + source))
