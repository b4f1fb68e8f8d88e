"""Spreading tasks over this machine's cores, or over dask.distributed.

Tasks are drawn from their iterator only as workers come free, so few are in memory at once. Their outcomes are
handed to `keep` in the calling thread, so only the caller writes.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import jax

from jaxfwi.progress import cancelled
from jaxfwi.settings import LIMITS, configure, one_blas_thread, setting, x64_enabled

if TYPE_CHECKING:
    from distributed import Client, Future

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_AHEAD = 2  # tasks sent for each thread of a cluster, so that none waits for us
_LEAST_SENT = 16  # a cluster that grows with its load must see some


def run_in_threads(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], count: int, keep: Callable[[Outcome], None]
) -> None:
    """Run one of the `count` tasks on each core. If they are fewer than the cores, each also spreads its own work."""
    cores, waiting, stop = setting("threads"), iter(tasks), threading.Event()
    as_caller = partial(_as_caller, _settings(threads=1 if count >= cores else cores), x64_enabled(), work)
    # BLAS has one setting for the whole process, so it is held here and not left to each thread.
    with one_blas_thread(), ThreadPoolExecutor(cores, initializer=cancelled.set, initargs=(stop,)) as pool:
        try:
            running = {pool.submit(as_caller, task) for task in islice(waiting, cores)}
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    keep(future.result())
                running |= {pool.submit(as_caller, task) for task in islice(waiting, len(done))}
        finally:
            stop.set()


def run_on_cluster(
    client: Client,
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    keep: Callable[[Outcome], None],
    lost: Callable[[Task], Outcome] | None = None,
) -> None:
    """Run each task on one thread of a worker. Dask repeats the tasks of a worker that dies.

    Args:
        work: it is sent once, with whatever data it holds.
        lost: gives the outcome of a task that has killed every worker that tried it. With None, that is an error.
    """
    from distributed import KilledWorker, as_completed

    # A task, unlike scattered data, can be made again after a worker is lost.
    as_caller = partial(_as_caller, _settings(threads=1), x64_enabled(), work)
    shared = client.submit(partial(_same, as_caller), pure=False)
    waiting, finished = iter(tasks), as_completed(loop=client.loop)  # the client need not be Dask's default one
    running: dict[Future, Task] = {}

    def send() -> None:
        room = max(_AHEAD * sum(client.nthreads().values()), _LEAST_SENT) - len(running)
        for task in islice(waiting, max(room, 0)):
            future = client.submit(partial(_apply, task), shared, pure=False)
            running[future] = task
            finished.add(future)

    try:
        send()
        for future in finished:
            task = running.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                if lost is None:
                    raise
                outcome = lost(task)
            keep(outcome)
            send()
    finally:
        client.cancel([shared, *running])


def _settings(threads: int) -> dict[str, int]:
    return {name: setting(name) for name in LIMITS} | {"threads": threads}


def _as_caller(settings: dict[str, int], x64: bool, work: Callable[[Task], Outcome], task: Task) -> Outcome:
    """Another thread or process does not inherit the caller's limits and precision."""
    with configure(**settings), jax.enable_x64(x64):
        return work(task)


def _same(work: Callable[[Task], Outcome]) -> Callable[[Task], Outcome]:
    return work


def _apply(task: Task, work: Callable[[Task], Outcome]) -> Outcome:
    return work(task)
