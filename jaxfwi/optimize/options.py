"""The settings of a search. Each is a keyword of `invert`, `minimize` and `study`, and a key of a job."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from jaxfwi.errors import InputError, flag, floats, number, one_of, whole
from jaxfwi.settings import check_limit

Schedule = tuple[float, ...]  # one number, or the first and the last
_PAPERS_ITERATIONS = 54
_MOST_CORNERS = 99  # of a continuation

_COUNTS = ("particles", "iterations", "max_evaluations", "starts")
_SCHEDULES = ("inertia", "cognitive", "social", "rebels", "rebel_probability")
_POSITIVE = ("max_step", "simplex_step", "simplex_coefficients", "learning_rate", "continuation")
_SHARES = ("rebels", "rebel_probability", "handover_after", "simplex_step")
_MAY_BE_INFINITE = ("max_step", "cluster_ratio")
# For each option that takes several numbers: how many, and how to say so.
_LISTS = dict.fromkeys(_SCHEDULES, (range(1, 3), "a number or a (first, last) pair")) | {
    "simplex_coefficients": (range(4, 5), "four numbers"),
    "continuation": (range(_MOST_CORNERS + 1), f"at most {_MOST_CORNERS} frequencies"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Lengths are fractions of the bounds' width. A schedule is one number, or a (first, last) pair.

    None leaves the choice to the method. `docs/methods/optimisers.md` gives each default's origin.
    """

    particles: int = 20
    iterations: int | None = None  # the initial swarm is the first
    max_evaluations: int | None = None
    initial: str = "hilbert"  # or "random"
    gradient_cost: float = 0.0  # what a gradient adds to the budget, in evaluations
    restarts: bool = False  # whether a method that ends early starts afresh, until the budget is spent

    inertia: Schedule | None = None  # schedule for w
    cognitive: Schedule | None = None  # schedule for c₁
    social: Schedule | None = None  # schedule for c₂
    max_step: float = 0.15  # η
    rebels: Schedule = (0.30, 0.05)  # schedule for their share of the swarm
    rebel_probability: Schedule = (0.5, 0.1)  # schedule for τ

    handover_after: float = 0.5  # a share of the iterations
    cluster_ratio: float = 4.0  # infinity turns the K-means test off
    spread_ratio: float = 0.25  # 0 turns the spread test off

    simplex_step: float = 0.1  # β
    simplex_iterations: int | None = None
    simplex_coefficients: tuple[float, ...] | None = None  # reflection, expansion, contraction, shrink
    tolerance: float = 1e-4  # αs

    learning_rate: float | None = None  # Adam's first rate; the length of L-BFGS's first step
    starts: int = 1
    continuation: tuple[float, ...] = ()  # low-pass corners to descend through first, Hz

    @classmethod
    def of(cls, given: Mapping[str, object]) -> "Options":
        """Checked options. A value of None is the same as none given."""
        names = [field.name for field in fields(cls)]
        known = {one_of("option", name, names): value for name, value in given.items()}
        checked: dict[str, Any] = {name: _checked(name, value) for name, value in known.items() if value is not None}
        options = cls(**checked)
        check_limit("max_iterations", options.iterations or 0, "Iterations")
        check_limit("max_particles", options.particles, "Particles")
        if options.starts > options.particles:
            raise InputError(f"starts: {options.starts} is more than the {options.particles} particles. Add some.")
        if options.restarts and not options.max_evaluations:
            raise InputError("restarts: they go on until the budget is spent, so give max_evaluations too.")
        return options

    @property
    def generations(self) -> int:
        """How many times a swarm is evaluated: `iterations`, or what the budget allows, or the paper's 54."""
        if self.iterations is None and self.max_evaluations:
            return math.ceil(self.max_evaluations / self.particles)
        return self.iterations or _PAPERS_ITERATIONS

    @property
    def budget(self) -> int:
        """Evaluations for a method that has no end of its own."""
        return self.max_evaluations or self.particles * self.generations

    def check_budget(self) -> None:
        """For a method that spends its whole budget. To one that ends by itself, a vast budget is harmless."""
        cause = "This method spends all of max_evaluations."
        check_limit("max_iterations", self.generations, "Iterations", cause)


def _checked(name: str, value: object) -> str | float | tuple[float, ...]:
    if name in _COUNTS:
        return whole(name, value)
    if name == "simplex_iterations":
        return whole(name, value, least=0)
    if name == "restarts":
        return flag(name, value)
    if name == "initial":
        return one_of(name, value, ["hilbert", "random"])
    if name in _MAY_BE_INFINITE and isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    if name not in _LISTS:
        return _in_range(name, value)
    lengths, form = _LISTS[name]
    values = floats(name, value).ravel()
    if isinstance(value, bool) or len(values) not in lengths:
        raise InputError(f"{name}: expected {form}, got {value!r:.80}.")
    return tuple(_in_range(name, each) for each in values)


def _in_range(name: str, value: object) -> float:
    found = number(name, value, least=0, above=0 if name in _POSITIVE else -math.inf)
    if name in _SHARES and found > 1:
        raise InputError(f"{name}: {found:g} is a share, so it must lie between 0 and 1.")
    return found
