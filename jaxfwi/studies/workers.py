"""Spreading tasks over this machine's cores, or over dask.distributed.

Tasks are drawn from their iterator only as workers come free, so few are in memory at once. Their outcomes are
handed to `keep` in the calling thread, so only the caller writes.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax

from jaxfwi.cluster import Waiting, cancel, explaining_failures
from jaxfwi.progress import cancelled
from jaxfwi.settings import LIMITS, configure, jit_disabled, one_blas_thread, setting, x64_enabled

if TYPE_CHECKING:
    from distributed import Client, Future

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_AHEAD = 2  # tasks sent for each thread of a cluster, so that none waits for us
_MOST_TRIES = 2  # a worker may die once by chance. Dask's own four would wear a cluster out
_LEAST_SENT = 16  # a cluster that grows with its load must see some


def run_in_threads(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], count: int, keep: Callable[[Outcome], None]
) -> None:
    """Run one of the `count` tasks on each core. If they are fewer than the cores, each also spreads its own work."""
    cores, waiting, stop = setting("threads"), iter(tasks), threading.Event()
    work = jax.disable_jit(jit_disabled())(work)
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
    lost: Callable[[Task], Outcome],
) -> None:
    """Run each task on one thread of a worker. Dask repeats the tasks of a worker that dies.

    Args:
        work: it is sent once, with whatever data it holds.
        lost: gives the outcome of a task that has killed every worker that tried it.
    """
    as_caller = partial(_as_caller, _settings(threads=1), x64_enabled(), work)
    name = f"jaxfwi-{uuid.uuid4().hex}"
    tries = (_Tries(task, (name, str(index)), _MOST_TRIES) for index, task in enumerate(tasks))
    with explaining_failures(client):
        # A worker's death falls on all that it was running, and Dask charges it even to tasks that had not begun.
        for suspect in _accused(client, as_caller, tries, keep):
            had_company = max(client.nthreads().values(), default=1) > 1
            if _accused(client, as_caller, [suspect._replace(most=_MOST_TRIES + had_company)], keep):
                keep(lost(suspect.task))


class _Tries(NamedTuple, Generic[Task]):
    """A task that counts its starts at the scheduler, under `keys`, and gives up once `most` have not ended."""

    task: Task
    keys: tuple[str, str]
    most: int

    def run(self, work: Callable[[Task], Outcome]) -> list[Outcome]:
        from distributed import get_worker
        from distributed.utils import sync

        worker, keys = get_worker(), list(self.keys)
        if (begun := sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=0)) >= self.most:
            return []
        sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=begun + 1)
        outcome = work(self.task)
        sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=0)
        return [outcome]


def _accused(
    client: Client, work: Callable[[Task], Outcome], tasks: Iterable[_Tries[Task]], keep: Callable[[Outcome], None]
) -> list[_Tries[Task]]:
    """Run the tasks, and give those that were given up."""
    from distributed import KilledWorker

    waiting, finished = iter(tasks), Waiting(client)
    running: dict[Future, _Tries[Task]] = {}
    accused: list[_Tries[Task]] = []
    # A task, unlike scattered data, can be made again after a worker is lost.
    shared = client.submit(partial(_same, work), pure=False)
    try:
        while True:
            room = max(_AHEAD * sum(client.nthreads().values()), _LEAST_SENT) - len(running)
            for task in islice(waiting, max(room, 0)):
                running[finished.add(client.submit(partial(_Tries.run, task), shared, pure=False))] = task
            if not running:
                return accused
            task = running.pop(future := finished.next())
            if not isinstance(future.exception(), KilledWorker) and (outcomes := future.result()):
                keep(outcomes[0])
                continue
            accused.append(task)
            if shared.status == "error":  # it was accused too, and would fail every task to come
                shared = client.submit(partial(_same, work), pure=False)
    finally:
        cancel(client, [shared, *running])


def _settings(threads: int) -> dict[str, int]:
    return {name: setting(name) for name in LIMITS} | {"threads": threads}


def _as_caller(settings: dict[str, int], x64: bool, work: Callable[[Task], Outcome], task: Task) -> Outcome:
    """Another thread or process does not inherit the caller's limits and precision."""
    with configure(**settings), jax.enable_x64(x64):
        return work(task)


def _same(work: Callable[[Task], Outcome]) -> Callable[[Task], Outcome]:
    return work
