"""Sharing blocks of shots among this machine's threads, or a Dask cluster's workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from jaxfwi.cluster import cancel, explaining_failures, on_workers
from jaxfwi.objective.line.block import Block
from jaxfwi.settings import calling_jax, x64_enabled
from jaxfwi.waves.acoustic.kernel import compiled
from jaxfwi.waves.batching import in_threads

if TYPE_CHECKING:
    from distributed import Client, Future

Reply = TypeVar("Reply")
Sent = dict[int, tuple[Block, "Future"]]  # the blocks that are on the workers, by their id
_cluster: ContextVar[tuple["Client", Sent] | None] = ContextVar("jaxfwi_cluster", default=None)


@contextmanager
def on_cluster(client: "Client | None") -> Iterator[None]:
    """Within it, `over_blocks` and `shared_out` use this Dask client, unless that is None."""
    sent: Sent = {}
    token = _cluster.set(None if client is None else (client, sent))
    try:
        yield
    finally:
        _cluster.reset(token)
        if client:
            cancel(client, [future for _, future in sent.values()])


def over_blocks(
    function: Callable[..., Reply], blocks: Sequence[Block], calls: Sequence[tuple[object, ...]]
) -> Iterator[Reply]:
    """`function(block, *arguments)`, compiled, for each of the `calls` and within it for each block, in that order."""
    tasks = [(block, arguments) for arguments in calls for block in blocks]
    if (cluster := _cluster.get()) is None:
        yield from in_threads(lambda task: _applied(function, x64_enabled(), task[1], task[0]), tasks)
        return
    client, sent = cluster
    with explaining_failures(client):
        for block in blocks:
            if id(block) not in sent:  # once, and as a task: scattered data could not be made again if a worker died
                sent[id(block)] = block, client.submit(partial(_same, block), pure=False)
    applied = partial(_applied, function, x64_enabled())
    yield from on_workers(client, [(partial(applied, arguments), sent[id(block)][1]) for block, arguments in tasks])


def shared_out(calls: Sequence[tuple]) -> Iterable:
    """What each of the `calls` returns, in order. A call is a function of NumPy's, followed by its arguments."""
    if cluster := _cluster.get():
        return on_workers(cluster[0], calls)
    return in_threads(lambda call: call[0](*call[1:]), calls)


@calling_jax()
def _applied(function: Callable[..., Reply], x64: bool, arguments: tuple[object, ...], block: Block) -> Reply:
    with jax.enable_x64(x64), jax.core.eval_context():  # this may be called in the middle of a user's jit
        return jax.tree.map(np.asarray, compiled(function)(block, *arguments))


def _same(block: Block) -> Block:
    return block
