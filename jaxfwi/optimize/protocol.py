"""What passes between an optimiser and the driver.

An optimiser is a generator. It yields an `Ask`, is sent the values, and never calls the objective. So one
driver can gather the proposals of many runs, whatever phase each is in, into one batched evaluation.
"""

from collections.abc import Callable, Generator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxfwi.optimize.options import Options

Objective = Callable[[np.ndarray], Any]


@dataclass(frozen=True, eq=False)
class Start:
    """What an optimiser is given.

    Attributes:
        swarm: (particles, dimensions) in the unit cube; the same for every method of one run.
        rng: the run's own random numbers. Use no others, and the run can be repeated.
        options: `particles`, `iterations` and the rest.
        point: where the user asked to start, or None. It is also the swarm's first particle.
        notes: text or numbers that the optimiser adds here are kept with the result.
    """

    swarm: np.ndarray
    rng: np.random.Generator
    options: Options
    point: np.ndarray | None = None
    notes: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Ask:
    """Points to evaluate. The reply is their values, (n,), with infinity where one is not finite.

    Attributes:
        points: (n, dimensions). The driver moves any that are outside the unit cube to its wall.
        phase: a name under which evaluations and time are counted.
        gradient: if true, the reply is (n, 1 + dimensions): each value, then its gradient.
        proxy: evaluate with this function, such as a smoothed misfit, in place of the objective. Its
            evaluations are counted but do not compete for best.
        answer: with a proxy, the run's own (answer, value) so far, which then stands in for the best point.
        simplex: points evaluated earlier that figures should join up.
    """

    points: np.ndarray
    phase: str = "search"
    _: KW_ONLY
    gradient: bool = False
    proxy: Objective | None = None
    answer: tuple[object, float] | None = None
    simplex: np.ndarray | None = None


class Query(Ask):
    """A request whose reply is whatever its `proxy` returns, such as residuals or a Jacobian: an entry for each point.

    The points may have any width. Only those of the same width share a call.
    """


class Stop(NamedTuple):
    """Why a run ended. The message suggests the remedy where it did not converge."""

    message: str
    converged: bool = True
    answer: tuple[object, float] | None = None  # as in `Ask`
    rivals: tuple[object, ...] = ()  # other answers that it came near to giving


T = TypeVar("T")
Asking = Generator[Ask, Any, T]  # a part of an optimiser: it yields requests, and then returns a T
Steps = Generator[Ask, np.ndarray, Stop | None]
Method = Callable[[Start], Steps]
