"""The finite-difference solver's settings."""

from __future__ import annotations

from dataclasses import dataclass

from jaxfwi.errors import InputError, number, whole

EDGE_STABLE_UP_TO = 0.7  # the Courant number; the fourth-order edge fails before the interior does


@dataclass(frozen=True, kw_only=True, repr=False)
class FiniteDifference:
    """Second-order finite differences in time.

    With no `dz`, the grid is uniform in travel time and is chosen for an error under 1%. With `dz`, it is the
    paper's scheme on a grid uniform in depth, with fourth-order absorbing edges.

    In two dimensions the grid is square, and chosen for an error under 2%. `dz` overrides its spacing.

    Attributes:
        dt: the longest time step allowed, s. The step taken divides the sample interval, and is shorter
            where stability needs it.
        dz: the node spacing, m.
        depth: with `dz`, the bottom of the grid, m; by default just below everything in it.
        courant: with `dz`, α in Δt ≤ α Δz/c_max; 0.5 by default.
        max_velocity: with `dz`, a floor for c_max, which is otherwise the upper bound in an inversion and
            the batch's largest velocity in `simulate`. Setting it makes the step the same for all batches.
        min_velocity: in two dimensions, the grid suits velocities down to this, or to the batch's least if that is
            less. Give it inside `jax.jit`, where the model's cannot be seen, and to keep one grid as a model changes.
        max_frequency: in two dimensions, the top of the band, Hz, in place of the wavelet's own. It is cut off there.
    """

    dt: float | None = None
    dz: float | None = None
    depth: float | None = None
    courant: float | None = None
    max_velocity: float | None = None
    min_velocity: float | None = None
    max_frequency: float | None = None

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            vars(self)[name] = number(f"solver {name}", value, above=0)
            if name in ("depth", "courant", "max_velocity") and self.dz is None:
                raise InputError(f"solver {name}: applies only to a grid in depth. Give dz too, or leave it out.")
        if self.courant and self.courant > EDGE_STABLE_UP_TO:
            raise InputError(f"solver courant: {self.courant:g} is unstable. Use {EDGE_STABLE_UP_TO} or less.")

    @classmethod
    def paper(cls, *, nodes: int = 201, depth: float = 1.0, max_velocity: float | None = None) -> FiniteDifference:
        """The paper's scheme: 201 nodes from depth 0 to 1, with α = 1/6."""
        dz = number("depth", depth, above=0) / (whole("nodes", nodes, least=2) - 1)
        return cls(dz=dz, depth=depth, courant=1 / 6, max_velocity=max_velocity)

    def __repr__(self) -> str:
        if self == self.paper():
            return "FiniteDifference.paper()"
        return f"FiniteDifference({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def _given(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}
