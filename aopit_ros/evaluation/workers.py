"""Runs jobs on the local cores or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from ..core.errors import AopitError, import_extra

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_S = 10


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], processes: int, scheduler: str
) -> Iterator[Result | str]:
    """In the order of `jobs`. Text says why a worker gave no result."""
    if scheduler:
        yield from _run_on_cluster(work, jobs, scheduler)
    elif processes == 1:
        yield from map(work, jobs)
    else:
        yield from _run_in_processes(work, jobs, processes)


def _run_in_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], processes: int
) -> Iterator[Result | str]:
    """A killed worker breaks the whole pool, so the next job then runs alone, to see if it did."""
    done, alone = 0, False
    while done < len(jobs):
        batch, context = (
            jobs[done : done + 1 if alone else None],
            multiprocessing.get_context("spawn"),
        )
        try:
            with ProcessPoolExecutor(processes or None, context) as pool:
                for outcome in pool.map(work, batch):
                    done += 1
                    yield outcome
            alone = False
        except BrokenProcessPool:
            if alone:
                done += 1
                yield "The worker was killed, perhaps for lack of memory."
            alone = not alone


def _run_on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str
) -> Iterator[Result | str]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise AopitError(f"Cannot reach the Dask scheduler at {scheduler}: {error}") from error
    with client:
        for future in client.map(work, jobs, pure=False):
            try:
                yield future.result()
            except Exception as error:  # The worker died, or lacks this package.
                yield f"The worker failed: {type(error).__name__}: {error}"
