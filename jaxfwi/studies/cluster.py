"""Spreading a study's blocks over dask.distributed."""

from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxfwi.errors import InputError, require
from jaxfwi.settings import LIMITS, configure, setting, x64_enabled
from jaxfwi.studies.cases import Case, Row, Subject, run_block


def run_on(
    client: Any, subject: Subject, blocks: Sequence[tuple[Case, list[int]]], keep: Callable[[list[Row]], None]
) -> None:
    """Run each block as one task. Dask repeats the tasks of a worker that dies; only this process writes."""
    distributed = require("distributed", "dask", "A study on a cluster")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client: expected a dask.distributed.Client, got {type(client).__name__}.")
    context = {name: setting(name) for name in LIMITS}, x64_enabled()
    # A task, unlike scattered data, can be made again after a worker is lost.
    shared = client.submit(_same, subject, pure=False)
    futures = [client.submit(_work, shared, *block, *context, pure=False) for block in blocks]
    try:
        for future in distributed.as_completed(futures):
            keep(future.result())
    finally:
        client.cancel([shared, *futures])


def _same(subject: Subject) -> Subject:
    return subject


def _work(subject: Subject, case: Case, numbers: list[int], limits: dict[str, int], x64: bool) -> list[Row]:
    rows: list[Row] = []
    with configure(threads=1, **limits), jax.enable_x64(x64):  # Dask already runs a task on each core
        run_block(subject, case, numbers, rows.extend)
    return rows
