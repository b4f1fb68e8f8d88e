"""The table of methods, chains of them, and the setting up of a run."""

import inspect
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from jaxfwi.errors import InputError, one_of, warn, whole
from jaxfwi.optimize.algorithms import gradient, pso, rivals
from jaxfwi.optimize.algorithms.anms import anms
from jaxfwi.optimize.algorithms.chain import ChainStage, in_turn
from jaxfwi.optimize.algorithms.settling import until_spent
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.history import history_bytes
from jaxfwi.optimize.options import (
    DescentOptions,
    HandoverOptions,
    ModifiedSwarmOptions,
    Options,
    RateOptions,
    RunOptions,
    SimplexOptions,
    SwarmOptions,
    names_in,
)
from jaxfwi.optimize.protocol import Ask, Context, Method, Start, Steps, Stop, T, context_of, from_here
from jaxfwi.settings import check_limit

HYBRID = "pso-kmeans-anms"
_OF_A_SWARM = ("particles", "iterations", "initial")  # the common options for which growth has no use
_OF_A_RUN = ("particles", "initial", "gradient_cost", "restarts")  # those which all stages of a chain must share
_COMMON = names_in(RunOptions)
_BYTES_FOR_A_COORDINATE = 128  # of a particle: its position, velocity, best and random draws, and their copies


class Entry(NamedTuple):
    """A method, and what must be known of it before it runs.

    Attributes:
        uses: the names of the options that it reads. None means any, as for the user's own method.
        gradient, grows: whether it, or any of its stages, needs gradients; and whether one is growth.
        swarms: whether it may propose whole swarms.
        stages: of a chain, each with its own options.
    """

    name: str
    steps: Method
    uses: set[str] | None = _COMMON
    gradient: bool = False
    grows: bool = False
    swarms: bool = False
    stages: tuple[ChainStage, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """What `chain` returns. Saved fingerprints hold this class's name and field."""

    stages: tuple[object, ...]

    def __call__(self, start: Start) -> Steps:
        return lookup(self).steps(start)

    def __repr__(self) -> str:
        return f"chain({lookup(self).name})"


def chain(*stages: object) -> Chain:
    """A method that runs others in turn, each from the best point so far.

    A stage that proposes whole swarms hands over by the paper's test, and any other when it ends. So
    `chain("pso-modified", "anms")` is the paper's hybrid. In a generator of your own, write `yield from mine(start)`.

    Args:
        stages: each is a method's name, an optax transformation, your own generator, or a chain; or a dict of
            `method` and options for that stage alone. A stage's own `max_evaluations` ends only that stage.

    >>> import jaxfwi as fwi
    >>> mine = chain("de", {"method": "anms", "tolerance": 1e-9})
    >>> fwi.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [(-5, 5)] * 2, mine, seed=0).x.round(3)
    array([1., 2.])
    """
    if not stages:
        raise InputError('chain: it has no stage. Give at least one, as in chain("pso-modified", "anms").')
    lookup(made := Chain(stages))  # so that a mistake is refused where it is made
    return made


def is_optax(method: object) -> bool:
    return hasattr(method, "init") and callable(getattr(method, "update", None))


def lookup(method: object) -> Entry:
    """The entry for a name, a chain, an optax transformation, or the user's generator function."""
    if isinstance(method, Chain):
        return _chained(*map(_as_stage, method.stages))
    if is_optax(method):
        descend = partial(gradient.custom, cast(gradient.Transformation, method))
        return Entry("optax", partial(gradient.multi_start, descend), names_in(DescentOptions), gradient=True)
    if inspect.isgeneratorfunction(method):
        return Entry(getattr(method, "func", method).__name__, method, None, swarms=True)
    if callable(method):
        raise InputError("method: your own optimiser must be a generator function that yields fwi.Ask(points).")
    return NAMED[one_of("method", method, NAMED)]


def _as_stage(given: object) -> Entry:
    """What the user gave as one stage, as a chain of its own that holds the stage's options."""
    if isinstance(given, list | tuple) and not is_optax(given):
        raise InputError("chain: give the stages one by one, as in chain(first, second) or chain(*stages).")
    own = dict(given) if isinstance(given, Mapping) else {"method": given}
    entry, label = lookup(own.pop("method", None)), own.pop("label", None)
    if shared := [name for name in own if name in _OF_A_RUN]:
        raise InputError(f"{shared[0]}: all stages of a chain share it. Give it to invert, minimize or study.")
    checked = Options.of({"particles": own.get("starts") or Options.particles} | own)
    check_used(own, [_followed(entry)])
    options = {name: getattr(checked, name) for name, value in own.items() if value is not None}
    if "iterations" in options:
        options.setdefault("simplex_iterations", options["iterations"])
    stages = tuple(stage._replace(options=options | dict(stage.options)) for stage in _stages(entry))
    return entry._replace(name=str(label or entry.name), stages=stages)


def _stages(entry: Entry) -> tuple[ChainStage, ...]:
    return entry.stages or (ChainStage(entry.steps, {}, entry.swarms),)


def _followed(entry: Entry) -> Entry:
    """The entry of a method that another stage may follow. If it is a swarm, it then reads the hand-over's options."""
    return entry._replace(uses=entry.uses | names_in(HandoverOptions)) if entry.uses and entry.swarms else entry


def _chained(*parts: Entry) -> Entry:
    stages = sum(map(_stages, parts), ())
    uses = [part.uses for part in (*map(_followed, parts[:-1]), parts[-1])]
    return Entry(
        " + ".join(part.name for part in parts),
        partial(in_turn, stages),
        set().union(*filter(None, uses)) if all(uses) else None,
        gradient=any(part.gradient for part in parts),
        grows=any(part.grows for part in parts),
        swarms=any(part.swarms for part in parts),
        stages=stages,
    )


def _of_a_problem(name: str, needs: str, gradient: bool = False, grows: bool = False) -> Entry:
    """The entry of a method that needs more than a misfit, and whose steps the problem therefore supplies."""

    def steps(start: Start) -> Steps:
        if not (supplied := context_of(start).methods.get(name)):
            raise InputError(f"method: {name!r} needs {needs}.")
        return supplied(start)

    return Entry(name, steps, _COMMON, gradient, grows)


def _population(name: str, steps: Method, options: type[RunOptions] = RunOptions) -> Entry:
    """The entry of a method that moves a population until its iterations or its budget are spent."""
    return Entry(name, partial(until_spent, steps), names_in(options), swarms=True)


GROW = _of_a_problem("grow", "a fwi.Problem with Bounds. Choose another", grows=True)
TWO_GRID = _of_a_problem("two-grid", "a fwi.Problem with GridBounds. Choose another", gradient=True)
GAUSS_NEWTON = _of_a_problem("gauss-newton", "the residuals of a fwi.Problem with few unknowns. Use 'lbfgs'")
_PSO_MODIFIED = _population("pso-modified", pso.fly, ModifiedSwarmOptions)
_ANMS = Entry("anms", anms, names_in(SimplexOptions))
# The methods that need only values, or values and gradients; and then all that have a name.
METHODS = {
    entry.name: entry
    for entry in [
        _chained(_PSO_MODIFIED, _ANMS)._replace(name=HYBRID),
        _population("pso", partial(pso.fly, modified=False), SwarmOptions),
        _PSO_MODIFIED,
        _ANMS,
        Entry("adam", partial(gradient.multi_start, gradient.adam), names_in(RateOptions), gradient=True),
        Entry(
            "lbfgs", partial(gradient.multi_start, gradient.lbfgs, endless=False), names_in(RateOptions), gradient=True
        ),
        _population("cma-es", rivals.cma_es),
        _population("de", rivals.differential_evolution),
        _population("i-gwo", rivals.grey_wolf),
    ]
}
NAMED = METHODS | {entry.name: entry for entry in (GROW, TWO_GRID, GAUSS_NEWTON)}


def read_by(entry: Entry, options: Mapping[str, T]) -> dict[str, T]:
    """Those of the options that this method reads."""
    unread = _OF_A_SWARM if entry is GROW else ()
    return {name: value for name, value in options.items() if name in (entry.uses or options) and name not in unread}


def check_used(given: Mapping[str, object], entries: Sequence[Entry]) -> None:
    """Refuse an option that would do nothing, since the user must have expected something of it."""
    for name in given:
        if not any(e.uses is None or name in e.uses for e in entries):
            users = ", ".join(e.name for e in METHODS.values() if name in (e.uses or ()))
            chosen = ", ".join(e.name for e in entries)
            raise InputError(f"{name}: is an option of {users}, not of {chosen}. Leave it out, or change method.")
    unread = [name for name in _OF_A_SWARM if given.get(name) is not None]
    if unread and all(entry is GROW for entry in entries):
        warn(
            f"{' and '.join(unread)}: 'grow' has no swarm, so this changes nothing. For a swarm, ask for "
            f"method={HYBRID!r}."
        )


def seed_of(seed: object, run: int = 0) -> int:
    """The seed of one run of a study; run 0 has the study's own. None draws a fresh one."""
    first = secrets.randbits(32) if seed is None else whole("seed", seed, least=0)
    if first >= 2**63:
        raise InputError(f"seed: {first} is too large to be saved. Use one below 2**63.")
    # 48 bits, so that a seed survives being held as a float in a table.
    return int(np.random.SeedSequence([first, run]).generate_state(1, np.uint64)[0] >> 16) if run else first


def seeds_of(seed: int, runs: object) -> list[int]:
    """The seeds of runs that are to advance together, each with its history."""
    count = whole("runs", runs)
    check_limit("max_runs", count, "Runs")
    size = count * history_bytes(Options().budget, dimensions=3)  # the paper's search, which is among the smallest
    check_limit("max_memory_bytes", size, f"Bytes for the histories of {count:,} runs", "A study keeps none.")
    return [seed_of(seed, run) for run in range(count)]


def begin(
    method: Method,
    options: Options,
    dimensions: int,
    seed: int,
    point: np.ndarray | None,
    history: bool,
    context: Context | None = None,
) -> Run:
    """A run that is ready for the driver. Its swarms, at first and at each restart, depend on the seed alone."""
    size = _BYTES_FOR_A_COORDINATE * options.particles * int(dimensions)
    check_limit("max_memory_bytes", size, f"Bytes for {options.particles:,} particles of {dimensions:,} parameters")
    swarms, rng = (np.random.default_rng([seed, stream]) for stream in (1, 2))
    # Each run has a context of its own, which its restarts share.
    context = replace(context or Context(), left=options.max_evaluations or np.inf, shared=options.restarts, leads={})

    def starts(point: np.ndarray | None) -> Iterator[Start]:
        while True:
            if context.swarm:
                swarm = context.swarm(swarms, options.particles)
            elif options.initial == "hilbert" and dimensions:
                swarm = hilbert_swarm(swarms, options.particles, dimensions)
            else:
                swarm = swarms.random((options.particles, dimensions))
            if point is not None:
                swarm[0] = point
            yield from_here(Start(swarm, rng, options, point, _context=context))
            if not (options.restarts and dimensions):
                return
            point = None

    return Run(method if dimensions else _only_point, starts(point), history)


def _only_point(start: Start) -> Steps:
    yield Ask(start.swarm[:1], "start")
    return Stop("Every parameter is fixed, so there was one point to evaluate.")
