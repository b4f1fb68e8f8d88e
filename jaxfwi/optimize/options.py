"""The settings of a search. Each is a keyword of `invert`, `minimize` and `study`, and a key of a job."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from jaxfwi.errors import InputError, floats, number, one_of, whole
from jaxfwi.settings import check_limit


@dataclass(frozen=True, kw_only=True)
class Options:
    """Lengths are fractions of the bounds' width. A schedule is one number, or a (first, last) pair.

    None leaves the choice to the method. `docs/method.md` gives each default's origin.
    """

    particles: int = 20
    iterations: Any = None  # the initial swarm is the first
    max_evaluations: Any = None
    initial: str = "hilbert"  # or "random"

    inertia: Any = None  # schedule for w
    cognitive: Any = None  # schedule for c₁
    social: Any = None  # schedule for c₂
    max_step: float = 0.15  # η
    rebels: Any = (0.30, 0.05)  # schedule for their share of the swarm
    rebel_probability: Any = (0.5, 0.1)  # schedule for τ

    handover_after: float = 0.5  # a share of the iterations
    cluster_ratio: float = 4.0  # infinity turns the K-means test off
    spread_ratio: float = 0.25  # 0 turns the spread test off

    simplex_step: float = 0.1  # β
    simplex_iterations: Any = None
    simplex_coefficients: Any = None  # reflection, expansion, contraction, shrink
    tolerance: float = 1e-4  # αs

    learning_rate: Any = None  # Adam's first rate; the length of L-BFGS's first step
    starts: int = 1
    continuation: Any = ()  # low-pass corners to descend through first, Hz

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Checked options. A value of None is the same as none given."""
        names = [field.name for field in fields(cls)]
        known = {one_of("option", name, names): value for name, value in given.items()}
        options = cls(**{name: _checked(name, value) for name, value in known.items() if value is not None})
        check_limit("max_particles", options.particles, "Particles")
        if options.starts > options.particles:
            raise InputError(f"starts: {options.starts} is more than the {options.particles} particles. Add some.")
        return options

    @property
    def generations(self) -> int:
        """How many times a swarm is evaluated: `iterations`, or what the budget allows, or the paper's 54."""
        if self.iterations is None and self.max_evaluations:
            return math.ceil(self.max_evaluations / self.particles)
        return int(self.iterations or 54)

    @property
    def budget(self) -> int:
        """Evaluations for a method that has no end of its own."""
        return int(self.max_evaluations or self.particles * self.generations)


def _checked(name: str, value: Any) -> Any:
    if name in ("particles", "iterations", "max_evaluations", "starts", "simplex_iterations"):
        return whole(name, value, least=int(name != "simplex_iterations"))
    if name == "initial":
        return one_of(name, value, ["hilbert", "random"])
    if name in ("max_step", "cluster_ratio") and isinstance(value, float) and value == math.inf:
        return value
    sizes = {"simplex_coefficients": [4], "continuation": range(100)}
    sizes |= dict.fromkeys(["inertia", "cognitive", "social", "rebels", "rebel_probability"], (1, 2))
    values = floats(name, value).ravel().tolist() if name in sizes and not isinstance(value, bool) else [value]
    if len(values) not in sizes.get(name, [1]):
        form = "four numbers" if name == "simplex_coefficients" else "a number or a (first, last) pair"
        raise InputError(f"{name}: expected {form}, got {value!r}.")
    positive = name in ("max_step", "simplex_step", "simplex_coefficients", "learning_rate", "continuation")
    values = [number(name, v, least=0, above=0 if positive else -1) for v in values]
    if name in ("rebels", "rebel_probability", "handover_after", "simplex_step") and max(values) > 1:
        raise InputError(f"{name}: {max(values):g} is a share, so it must lie between 0 and 1.")
    return tuple(values) if name in sizes else values[0]
