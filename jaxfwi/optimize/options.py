"""The settings of a search. Each is a keyword of `invert`, `minimize` and `study`, and a key of a job.

Each kind of method owns a class of options. An option is declared once, there, with its type, the function that checks
a user's value, and its default. None leaves the choice to the method, and lengths are fractions of the bounds' width.
`docs/methods/optimisers.md` gives the origin of each default.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, get_type_hints

from jaxfwi.errors import InputError, flag, floats, number, one_of, whole
from jaxfwi.settings import check_limit

Check = Callable[[str, object], float]  # given an option's name and value, it returns the value or refuses it
Numbers = tuple[float, ...]

_PAPERS_ITERATIONS = 54

_positive = partial(number, above=0)
_not_negative = partial(number, least=0)


def _share(name: str, value: object, check: Check = _not_negative) -> float:
    if (found := check(name, value)) > 1:
        raise InputError(f"{name}: {found:g} is a share, so it must lie between 0 and 1.")
    return found


def _or_infinite(check: Check, name: str, value: object) -> float:
    return math.inf if isinstance(value, numbers.Real) and value == math.inf else check(name, value)


def _several(fewest: int, most: int, form: str, check: Check, name: str, value: object) -> Numbers:
    """Check a list of numbers. `form` says in words how many there must be."""
    values = floats(name, value).ravel()
    if isinstance(value, bool) or not fewest <= len(values) <= most:
        raise InputError(f"{name}: expected {form}, got {value!r:.80}.")
    return tuple(check(name, each) for each in values)


# A schedule is one number, or the first and the last of a value that changes linearly as the swarm runs.
_schedule = partial(_several, 1, 2, "a number or a (first, last) pair")
Coefficient = Annotated[Numbers | None, partial(_schedule, _not_negative)]
Shares = Annotated[Numbers, partial(_schedule, _share)]
Count = Annotated[int | None, whole]


@dataclass(frozen=True)
class RunOptions:
    """The options that every method accepts."""

    particles: Annotated[int, whole] = 20
    iterations: Count = None  # the initial swarm is the first
    max_evaluations: Count = None
    initial: Annotated[str, partial(one_of, choices=["hilbert", "random"])] = "hilbert"
    gradient_cost: Annotated[float, _not_negative] = 0.0  # what a gradient adds to the budget, in evaluations
    restarts: Annotated[bool, flag] = False  # whether a method that ends early starts afresh, until the budget is spent

    @property
    def generations(self) -> int:
        """How many times a swarm is evaluated: `iterations`, or what the budget allows, or the paper's 54."""
        return self.iterations or math.ceil((self.max_evaluations or 0) / self.particles) or _PAPERS_ITERATIONS

    @property
    def budget(self) -> int:
        """How many evaluations a method takes if it has no end of its own."""
        return self.max_evaluations or self.particles * self.generations

    def cost(self, gradient: bool) -> float:
        """What one point takes from the budget, in evaluations, with or without its gradient."""
        return 1 + self.gradient_cost * gradient


@dataclass(frozen=True)
class SwarmOptions(RunOptions):
    """Those of classic PSO."""

    inertia: Coefficient = None  # w
    cognitive: Coefficient = None  # c₁
    social: Coefficient = None  # c₂


@dataclass(frozen=True)
class ModifiedSwarmOptions(SwarmOptions):
    """Those of the paper's modified PSO."""

    max_step: Annotated[float, partial(_or_infinite, _positive)] = 0.15  # η
    rebels: Shares = (0.30, 0.05)  # of the swarm
    rebel_probability: Shares = (0.5, 0.1)  # τ


@dataclass(frozen=True)
class HandoverOptions(RunOptions):
    """Those of any swarm that another stage follows."""

    handover_after: Annotated[float, _share] = 0.5  # a share of the iterations
    cluster_ratio: Annotated[float, partial(_or_infinite, _not_negative)] = 4.0  # infinity turns the K-means test off
    spread_ratio: Annotated[float, _not_negative] = 0.25  # 0 turns the spread test off


@dataclass(frozen=True)
class SimplexOptions(RunOptions):
    """Those of ANMS. Its coefficients are for reflection, expansion, contraction and shrinking."""

    simplex_step: Annotated[float, partial(_share, check=_positive)] = 0.1  # β
    simplex_iterations: Annotated[int | None, partial(whole, least=0)] = None
    simplex_coefficients: Annotated[Numbers | None, partial(_several, 4, 4, "four numbers", _positive)] = None
    tolerance: Annotated[float, _not_negative] = 1e-4  # αs


@dataclass(frozen=True)
class DescentOptions(RunOptions):
    """Those of any descent. `continuation` lists the low-pass corners to descend through first, in Hz."""

    starts: Annotated[int, whole] = 1
    continuation: Annotated[Numbers, partial(_several, 0, 99, "at most 99 frequencies", _positive)] = ()


@dataclass(frozen=True)
class RateOptions(DescentOptions):
    """Those of Adam and L-BFGS. An optax transformation brings a rate of its own."""

    learning_rate: Annotated[float | None, _positive] = None  # Adam's first rate, or the length of L-BFGS's first step


@dataclass(frozen=True)
class Options(RateOptions, SimplexOptions, HandoverOptions, ModifiedSwarmOptions):
    """The options of a whole run, whose chain may join any methods."""

    @classmethod
    def of(cls, given: Mapping[str, object]) -> "Options":
        """Check the options that a user gave. A value of None is the same as none given."""
        checks = {name: _CHECKS[one_of("option", name, _CHECKS)] for name in given}
        options = cls(**{name: checks[name](name, value) for name, value in given.items() if value is not None})
        check_limit("max_iterations", options.iterations or 0, "Iterations")
        check_limit("max_particles", options.particles, "Particles")
        if options.starts > options.particles:
            raise InputError(f"starts: {options.starts} is more than the {options.particles} particles. Add some.")
        if options.restarts and not options.max_evaluations:
            raise InputError("restarts: they go on until the budget is spent, so give max_evaluations too.")
        return options


_CHECKS = {name: kind.__metadata__[0] for name, kind in get_type_hints(Options, include_extras=True).items()}


def names_in(options: type[RunOptions]) -> set[str]:
    """The names of the options in one of these classes, with those that it inherits."""
    return set(vars(options()))
