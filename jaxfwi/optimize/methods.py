"""The table of methods, chains of them, and the setting up of a run."""

import inspect
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from jaxfwi.errors import InputError, one_of, warn, whole
from jaxfwi.optimize.algorithms import gradient, pso, rivals
from jaxfwi.optimize.algorithms.anms import anms
from jaxfwi.optimize.algorithms.chain import ChainStage, in_turn
from jaxfwi.optimize.algorithms.settling import until_spent
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.history import history_bytes
from jaxfwi.optimize.leads import keeping_leads
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Context, Method, Start, Steps, Stop, context_of, options_from_here
from jaxfwi.settings import check_limit

HYBRID = "pso-kmeans-anms"
_OF_A_SWARM = ("particles", "iterations", "initial")
_OF_A_RUN = ("particles", "initial", "gradient_cost", "restarts")  # which all stages of a chain must share
_COMMON = (*_OF_A_SWARM, *_OF_A_RUN, "max_evaluations")
_CLASSIC = ("inertia", "cognitive", "social")
_MODIFIED = (*_CLASSIC, "max_step", "rebels", "rebel_probability")
_HANDOVER = ("handover_after", "cluster_ratio", "spread_ratio")
_SIMPLEX = ("simplex_step", "simplex_iterations", "simplex_coefficients", "tolerance")
_DESCENT = ("starts", "continuation")
_BYTES_FOR_A_COORDINATE = 128  # of a particle: its position, velocity, best and random draws, and their copies


class Entry(NamedTuple):
    """A method, and what must be known of it before it runs.

    Attributes:
        uses: the options that it reads besides the common ones. None means any.
        gradient, grows: whether it, or any of its stages, needs gradients; and whether one is growth.
        swarms: whether it may propose whole swarms.
        stages: of a chain, each with its own options.
    """

    name: str
    steps: Method
    uses: Sequence[str] | None = ()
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
        return Entry("optax", partial(gradient.multi_start, descend), _DESCENT, gradient=True)
    if inspect.isgeneratorfunction(method):
        return Entry(getattr(method, "func", method).__name__, method, None, swarms=True)
    if callable(method):
        raise InputError("method: your own optimiser must be a generator function that yields fwi.Ask(points).")
    table = METHODS | {entry.name: entry for entry in (GROW, TWO_GRID, GAUSS_NEWTON)}
    return table[one_of("method", method, table)]


def _as_stage(given: object) -> Entry:
    """As a chain of its own, which holds its options."""
    if isinstance(given, list | tuple) and not is_optax(given):
        raise InputError("chain: give the stages one by one, as in chain(first, second) or chain(*stages).")
    own = dict(given) if isinstance(given, Mapping) else {"method": given}
    entry, label = lookup(own.pop("method", None)), own.pop("label", None)
    if shared := [name for name in own if name in _OF_A_RUN]:
        raise InputError(f"{shared[0]}: all stages of a chain share it. Give it to invert, minimize or study.")
    checked = Options.of({"particles": own.get("starts") or Options.particles} | own)
    check_used(
        own, [entry._replace(uses=[*entry.uses, *_HANDOVER]) if entry.swarms and entry.uses is not None else entry]
    )
    options = {name: getattr(checked, name) for name, value in own.items() if value is not None}
    if "iterations" in options:
        options.setdefault("simplex_iterations", options["iterations"])
    stages = entry.stages or (ChainStage(entry.steps, {}, entry.swarms),)
    stages = tuple(stage._replace(options=options | dict(stage.options)) for stage in stages)
    return entry._replace(name=str(label or entry.name), stages=stages)


def _chained(*parts: Entry) -> Entry:
    stages = tuple(stage for part in parts for stage in part.stages or [ChainStage(part.steps, {}, part.swarms)])
    uses = [name for part in parts for name in part.uses or ()]
    uses += _HANDOVER * any(stage.swarms for stage in stages[:-1])
    return Entry(
        " + ".join(part.name for part in parts),
        partial(in_turn, stages),
        None if any(part.uses is None for part in parts) else uses,
        gradient=any(part.gradient for part in parts),
        grows=any(part.grows for part in parts),
        swarms=any(part.swarms for part in parts),
        stages=stages,
    )


def _grow(start: Start) -> Steps:
    if GROW.name not in context_of(start).methods:
        raise InputError("method: 'grow' needs a fwi.Problem with Bounds. Choose another.")
    return (yield from context_of(start).methods[GROW.name](start))


def _two_grid(start: Start) -> Steps:
    if TWO_GRID.name not in context_of(start).methods:
        raise InputError("method: 'two-grid' needs a fwi.Problem with GridBounds. Choose another.")
    return (yield from keeping_leads(context_of(start).methods[TWO_GRID.name](start), start))


def _gauss_newton(start: Start) -> Steps:
    if GAUSS_NEWTON.name not in context_of(start).methods:
        raise InputError("method: 'gauss-newton' needs the residuals of a fwi.Problem with few unknowns. Use 'lbfgs'.")
    return (yield from context_of(start).methods[GAUSS_NEWTON.name](start))


GAUSS_NEWTON = Entry("gauss-newton", _gauss_newton)
GROW = Entry("grow", _grow, grows=True)
TWO_GRID = Entry("two-grid", _two_grid, gradient=True)
_PSO_MODIFIED = Entry("pso-modified", partial(until_spent, partial(pso.fly, modified=True)), _MODIFIED, swarms=True)
_ANMS = Entry("anms", anms, _SIMPLEX)
METHODS = {
    entry.name: entry
    for entry in [
        _chained(_PSO_MODIFIED, _ANMS)._replace(name=HYBRID),
        Entry("pso", partial(until_spent, partial(pso.fly, modified=False)), _CLASSIC, swarms=True),
        _PSO_MODIFIED,
        _ANMS,
        Entry("adam", partial(gradient.multi_start, gradient.adam), (*_DESCENT, "learning_rate"), gradient=True),
        Entry("lbfgs", partial(gradient.multi_start, gradient.lbfgs), (*_DESCENT, "learning_rate"), gradient=True),
        Entry("cma-es", partial(until_spent, rivals.cma_es), swarms=True),
        Entry("de", partial(until_spent, rivals.differential_evolution), swarms=True),
        Entry("i-gwo", partial(until_spent, rivals.grey_wolf), swarms=True),
    ]
}


def read_by(entry: Entry, options: Mapping[str, object]) -> dict[str, Any]:
    """Those of the options that this method reads."""
    common = [name for name in _COMMON if entry.steps is not _grow or name not in _OF_A_SWARM]
    return {name: value for name, value in options.items() if entry.uses is None or name in (*common, *entry.uses)}


def check_used(given: Mapping[str, object], entries: Sequence[Entry]) -> None:
    """Refuse an option that would do nothing, since the user must have expected something of it."""
    for name in given:
        if name not in _COMMON and not any(e.uses is None or name in e.uses for e in entries):
            users = ", ".join(e.name for e in METHODS.values() if name in (e.uses or ()))
            chosen = ", ".join(e.name for e in entries)
            raise InputError(f"{name}: is an option of {users}, not of {chosen}. Leave it out, or change method.")
    unread = [name for name in _OF_A_SWARM if given.get(name) is not None]
    if unread and all(entry.steps is _grow for entry in entries):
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
    context = replace(context or Context(), shared=options.restarts, leads={})  # each run has its own

    def attempt(restart: int) -> tuple[Steps, Start]:
        if context.swarm:
            swarm = context.swarm(swarms, options.particles)
        elif options.initial == "hilbert" and dimensions:
            swarm = hilbert_swarm(swarms, options.particles, dimensions)
        else:
            swarm = swarms.random((options.particles, dimensions))
        if point is not None and not restart:
            swarm[0] = point
        start = Start(swarm, rng, options, None if restart else point, _context=context)
        start = replace(start, options=options_from_here(start))
        return (method if dimensions else _only_point)(start), start

    return Run(*attempt(0), history, attempt if options.restarts and dimensions else None)


def _only_point(start: Start) -> Steps:
    yield Ask(start.swarm[:1], "start")
    return Stop("Every parameter is fixed, so there was one point to evaluate.")
