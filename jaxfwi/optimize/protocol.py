"""What passes between an optimiser and the driver.

An optimiser is a generator. It yields an `Ask`, is sent the values, and never calls the objective. So one
driver can gather the proposals of many runs, whatever phase each is in, into one batched evaluation.
"""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxfwi.optimize.options import Options

Objective = Callable[[np.ndarray], Any]
Answer = tuple[object, float]  # a method's own result, such as a model with more layers, and its value


@dataclass(eq=False)
class Best:
    """The best point so far, or the answer that a method gave in its place; and its value."""

    point: Any
    value: float = math.inf

    def see(self, points: np.ndarray, values: np.ndarray) -> None:
        if values[least := values.argmin()] < self.value:
            self.point, self.value = points[least].copy(), float(values[least])


@dataclass(eq=False)
class Context:
    """What our own methods need to know of their run.

    `supervised` keeps `left` and `leads`, and a problem gives the rest.

    Attributes:
        left: of the budget, in evaluations.
        shared: whether later stages or restarts also need some of that.
        leads: the best point of each proxy since the objective was last evaluated: see `optimize.supervisor`.
        methods: by name, those that need more of a problem than its misfit.
        point_of: the point of such a method's answer.
        below: for a frequency, the misfit of the data below it, with its gradient.
        swarm: draws so many particles, where points spread evenly through the cube would be no earths.
        recorded: whether a history keeps the points, of which there may be too many numbers.
        done: about what share of its time a method has used, if it can tell.
    """

    left: float = math.inf
    shared: bool = False
    leads: dict[Objective, Best] = field(default_factory=dict)
    methods: Mapping[str, "Method"] = field(default_factory=dict)
    point_of: Callable[[Any], np.ndarray] = np.asarray
    below: Callable[[float], Objective] | None = None
    swarm: Callable[[np.random.Generator, int], np.ndarray] | None = None
    recorded: bool = True
    done: float = 0.0


@dataclass(frozen=True, eq=False)
class Start:
    """What an optimiser is given.

    Attributes:
        swarm: (particles, dimensions) in the unit cube; the same for every method of one run.
        rng: the run's own random numbers. Use no others, and the run can be repeated.
        options: `particles`, `iterations` and the rest.
        point: where the user asked to start, or in a chain the best point so far; otherwise None. It is also the
            swarm's first particle.
        notes: text or numbers that the optimiser adds here are kept with the result.
    """

    swarm: np.ndarray
    rng: np.random.Generator
    options: Options
    point: np.ndarray | None = None
    notes: dict[str, object] = field(default_factory=dict)
    _context: Context = field(default_factory=Context, repr=False, kw_only=True)
    _best: Best = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_best", Best(self.swarm[0]))


# Users are handed a `Start`, so what only the package needs of it is reached through these.


def context_of(start: Start) -> Context:
    return start._context  # noqa: SLF001


def best_of(start: Start) -> Best:
    """The run's best so far, through which a chain learns what came before it."""
    return start._best  # noqa: SLF001


def from_here(start: Start) -> Start:
    """A start whose budget is what is left of the whole, so that a later swarm's schedule fits into it."""
    left = context_of(start).left
    return (
        start if left == math.inf else replace(start, options=replace(start.options, max_evaluations=max(int(left), 1)))
    )


@dataclass(eq=False)
class Ask:
    """Points to evaluate. The reply is their values, (n,), with infinity where one is not finite.

    Attributes:
        points: (n, dimensions). The driver moves any that are outside the unit cube to its wall.
        phase: a name under which evaluations and time are counted.
        gradient: if true, the reply is (n, 1 + dimensions): each value, then its gradient. A finite value whose
            gradient is not finite ends the run.
        proxy: evaluate with this function, such as a smoothed misfit, in place of the objective. Its
            evaluations are counted but do not compete for best. If the run is stopped, the best of these points is
            evaluated on the objective.
        answer: with a proxy, the run's own (answer, value) so far, which then stands in for the best point.
        simplex: points evaluated earlier that figures should join up.
    """

    points: np.ndarray
    phase: str = "search"
    _: KW_ONLY
    gradient: bool = False
    proxy: Objective | None = None
    answer: Answer | None = None
    simplex: np.ndarray | None = None


class Query(Ask):
    """A request whose reply is whatever its `proxy` returns, such as residuals or a Jacobian: an entry for each point.

    The points may have any width. Only those of the same width share a call.
    """


class Stop(NamedTuple):
    """Why a run ended. The message suggests the remedy where it did not converge."""

    message: str
    converged: bool = True
    answer: Answer | None = None  # as in `Ask`
    rivals: tuple[object, ...] = ()  # other answers that it came near to giving

    @classmethod
    def of(cls, returned: object) -> "Stop":
        """From what a generator returned. It has converged only if it says so."""
        if isinstance(returned, Stop):
            return returned
        if isinstance(returned, bool | np.bool_):
            return cls(f"The method ended, and says that it has {'' if returned else 'not '}converged.", bool(returned))
        if isinstance(returned, str) and returned:
            return cls(returned, False)
        return cls("The method ended without saying whether it has converged. If it has, let it return True.", False)


class NotFiniteError(ArithmeticError):
    """A derivative is NaN or infinite. The driver ends the run, and says so."""


def finite(derivatives: np.ndarray) -> np.ndarray:
    if not np.isfinite(derivatives).all():
        raise NotFiniteError
    return derivatives


def out_of_budget(evaluations: float | None) -> Stop:
    return Stop(f"The search used its {evaluations:.0f} evaluations. Raise max_evaluations to go on.", False)


T = TypeVar("T")
Asking = Generator[Ask, Any, T]  # a part of an optimiser: it yields requests, and then returns a T
Steps = Generator[Ask, np.ndarray, Stop | bool | str | None]
Method = Callable[[Start], Steps]
