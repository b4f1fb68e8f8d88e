"""What a user asks of `sample`, checked before any long work."""

from __future__ import annotations

from typing import NamedTuple

from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds
from jaxfwi.errors import InputError, one_of, whole
from jaxfwi.optimize.methods import seed_of
from jaxfwi.posterior.prior import Assumptions, Prior
from jaxfwi.settings import check_limit

SEARCHES = 2


class SamplingOptions(NamedTuple):
    """`draws` and `layers` are None where they are left to the data."""

    seed: int
    draws: int | None
    layers: str | None
    searches: int
    assumptions: Assumptions

    @classmethod
    def of(
        cls,
        bounds: Bounds | None,
        seed: int | None = None,
        draws: int | None = None,
        layers: str | None = None,
        searches: int = SEARCHES,
        interfaces: float | None = None,
        drift: float | None = None,
        roughness: ArrayLike | None = None,
    ) -> SamplingOptions:
        """With no `bounds`, the unknowns cannot be sampled as open layers."""
        if draws is not None:
            check_limit("max_runs", draws := whole("draws", draws), "Draws")
        check_limit("max_runs", searches := whole("searches", searches), "Searches")
        layers = _asked_layers(bounds, layers, any(value is not None for value in (interfaces, drift, roughness)))
        return cls(seed_of(seed), draws, layers, searches, Assumptions.of(interfaces, drift, roughness))


def _asked_layers(bounds: Bounds | None, layers: str | None, has_assumptions: bool) -> str | None:
    """The user's choice, or the only one that is possible; None leaves it to the residual."""
    if layers is not None:
        one_of("layers", layers, ["given", "open"])
    if bounds is None:
        if layers == "open" or has_assumptions:
            raise InputError(
                'layers: "open" needs Bounds, no penalty, and data that allow a layer to be divided. Leave it out, '
                "with interfaces, drift and roughness."
            )
        return "given"
    if layers == "given" and bounds.auto:
        raise InputError('layers: "given" needs a fixed number of layers in the bounds, in place of "auto".')
    if layers == "given" and has_assumptions:
        raise InputError('layers: interfaces, drift and roughness apply only to "open" layers. Leave them out.')
    wanted = "open" if bounds.auto or has_assumptions else layers
    if bounds.layers > 1 and Prior.of(bounds, 1.0, Assumptions(), None, 1).free.any():
        return wanted
    if wanted == "open":
        raise InputError('layers: "open" needs bounds with two or more layers, and a range for some property.')
    return "given"
