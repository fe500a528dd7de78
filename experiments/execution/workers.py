"""Run jobs in this process, on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from rqsafe.experiments.errors import StudyError
from rqsafe.testbed import RunError

from .jobs import JobOutcome, StudyJob, execute

Results = Generator[tuple[StudyJob, JobOutcome], None, None]

_CONNECT_TIMEOUT_S = 10
_IN_FLIGHT_ON_A_CLUSTER = 512  # Jobs submitted at a time. Each holds a scenario in the scheduler's memory.


def run_locally(jobs: Sequence[StudyJob], processes: int | None) -> Results:
    """On so many processes, or else on one for each core. Emulations take turns in this one."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    processes = min(processes or usable, len(jobs))
    if processes <= 1 or any(job.emulation for job in jobs):
        return run_here(jobs)
    return run_on_processes(jobs, processes)


def run_here(jobs: Iterable[StudyJob]) -> Results:
    for job in jobs:
        yield job, execute(job)


def run_on_processes(jobs: Iterable[StudyJob], processes: int) -> Results:
    """When a process dies, what was in flight is tried again one by one, so only the culprit fails."""
    waiting = deque(jobs)
    while waiting:
        suspects = yield from _until_broken(waiting, processes)
        for job in suspects:
            if (yield from _until_broken(deque([job]), 1)):
                yield job, JobOutcome(error="the process that ran it died, twice")


def _until_broken(
    waiting: deque[StudyJob], processes: int
) -> Generator[tuple[StudyJob, JobOutcome], None, list[StudyJob]]:
    """Run jobs until none waits or a process dies. Return those that were running if one died."""
    context = multiprocessing.get_context("spawn")
    worker_end, parent_end = context.Pipe(duplex=False)
    running: dict[Future[JobOutcome], StudyJob] = {}
    pool = ProcessPoolExecutor(processes, context, initializer=_exit_with_parent, initargs=(worker_end,))
    try:
        while waiting or running:
            while waiting and len(running) < 2 * processes:  # Each process has its next job ready.
                running[pool.submit(execute, waiting[0])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenProcessPool:
        return list(running.values())
    finally:
        parent_end.close()
        # An older Python, such as Debian 12's, would wait for ever to send a job to dead workers.
        if sys.version_info < (3, 11, 5):
            pool._call_queue._reader.close()  # type: ignore[attr-defined]
        pool.shutdown(cancel_futures=True)
    return []


def _exit_with_parent(worker_end: Any) -> None:
    """End this worker at once when the study closes its end of the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def await_end() -> None:
        worker_end.poll(None)
        os._exit(0)

    threading.Thread(target=await_end, daemon=True).start()


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise StudyError("--cluster needs Dask; run: pip install 'rqsafe[cluster]'") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client


def run_on_cluster(jobs: Iterable[StudyJob], client: Any) -> Results:
    """Dask itself gives a dead worker's jobs to another."""
    from distributed import as_completed

    waiting, running, finished = iter(jobs), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for job in islice(waiting, count):
            # Dask would search a tuple among the arguments for tasks of its own, so `partial` hides the job.
            try:
                future = client.submit(partial(execute, job), pure=False)
            except Exception as error:
                raise RunError(f"the cluster is gone ({error}); resume the study with --out") from error
            running[future.key] = job
            finished.add(future)

    submit(_IN_FLIGHT_ON_A_CLUSTER)
    for future in finished:
        try:
            outcome = future.result()
        except Exception as error:
            outcome = JobOutcome(error=f"the cluster could not run it: {type(error).__name__}: {error}")
        yield running.pop(future.key), outcome
        future.release()
        submit(1)
