"""Waiting on a Dask cluster, and saying what went wrong with it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import TYPE_CHECKING

from jaxfwi.errors import InputError, warn

if TYPE_CHECKING:
    from distributed import Client, Future

_RESUME = "What had finished is in the output folder, if there is one, and the same command resumes."
_ALONE_FOR = 60  # s without a worker, before saying so. A cluster that grows with its load may yet send one


class Waiting:
    """Futures as they finish. Unlike Dask's own `as_completed`, it notices when there is no cluster left."""

    def __init__(self, client: Client) -> None:
        self._client, self._finished = client, SimpleQueue["Future"]()

    def add(self, future: Future) -> Future:
        future.add_done_callback(self._finished.put)
        return future

    def next(self) -> Future:
        warn_at = monotonic() + _ALONE_FOR
        while True:
            with suppress(Empty):
                return self._finished.get(timeout=1)
            if self._client.status != "running":
                raise CancelledError
            if monotonic() > warn_at and not self._client.nthreads():
                if type(self._client.cluster).__name__ == "LocalCluster":  # it gives up on one that dies too often
                    raise InputError(f"The cluster has no workers left. Start it again. {_RESUME}")
                warn_at = float("inf")
                warn(f"The cluster has no workers, so the work is waiting. Start some, or press Ctrl-C. {_RESUME}")


@contextmanager
def explaining_failures(client: Client) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker:
        raise InputError(
            f"Every worker that took one of the tasks died. It may need more memory than a worker has. {_RESUME}"
        ) from None
    except InputError:
        raise
    except (Exception, CancelledError) as error:  # with no scheduler, Dask raises many kinds
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(f"The Dask scheduler was lost, or cancelled the work. Start it again. {_RESUME}") from None


def cancel(client: Client, futures: list[Future]) -> None:
    if futures and client.status == "running":
        with suppress(OSError):
            client.cancel(futures)


def on_workers(client: Client, calls: Sequence[tuple]) -> list:
    """What each of the `calls` returns, in order. A call is a function followed by its arguments."""
    with explaining_failures(client):
        finished = Waiting(client)
        futures = [finished.add(client.submit(*call, pure=False)) for call in calls]
        for _ in futures:
            finished.next()
        return client.gather(futures)
