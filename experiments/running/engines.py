"""Where jobs run: in this process, on joblib's worker processes, or on a Dask cluster.

An engine takes jobs lazily and yields each with its result as it ends, so that only the jobs in
flight take memory. Closing it stops them.
"""

from __future__ import annotations

import ctypes
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from crowdbid.errors import CrowdbidError, InputError, require_extra
from crowdbid.experiments.running.jobs import (
    Failed,
    Finished,
    Job,
    Tick,
    execute,
    execute_sent,
    sendable,
)

Engine = Generator[tuple[Job, Finished | Failed], None, None]

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_PR_SET_PDEATHSIG = 1
_DIED = (
    "The process that ran this job died. It may have run out of memory, or crashed in a plug-in."
)


def in_process(jobs: Iterator[Job], tick: Tick) -> Engine:
    """One job after another, here."""
    for job in jobs:
        yield job, execute(job, tick)


def on_workers(jobs: Iterator[Job], count: int) -> Engine:
    """`count` processes on this machine. Each is its own pool, so a crash fails one job alone."""
    from joblib.externals.loky import ProcessPoolExecutor

    def pool() -> Any:
        return ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD)

    def submit(at: int, job: Job) -> None:
        packed = sendable(job)
        with _interrupts_held():
            try:
                future = pools[at].submit(execute_sent, packed)
            except BrokenExecutor:
                pools[at].shutdown()
                pools[at] = pool()
                future = pools[at].submit(execute_sent, packed)
        future.add_done_callback(lambda future: ended.put((at, job, future)))

    pools: list[Any] = []
    ended: SimpleQueue[tuple[int, Job, Any]] = SimpleQueue()
    busy = 0
    try:
        for job in islice(jobs, count):
            pools.append(pool())
            submit(busy, job)
            busy += 1
        while busy:
            at, job, future = ended.get()
            busy -= 1
            for following in islice(jobs, 1):
                submit(at, following)
                busy += 1
            died = isinstance(future.exception(), BrokenExecutor)
            yield job, Failed(_DIED) if died else future.result()
    finally:
        for each in pools:
            each.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts in here never sees Ctrl-C, even inside SCIP. Its parent stops it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow(parent: int) -> None:
    """End this worker when its parent is gone, as after a SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if sys.platform == "linux":
        # The kernel's signal also ends a worker whose plug-in holds the GIL and starves the thread.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Iterator[Job], address: str) -> Engine:
    """The workers of a Dask scheduler. Dask gives a dead worker's job to another."""
    require_extra("distributed", "cluster")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    ended: SimpleQueue[Any] = SimpleQueue()
    flying: dict[Any, Job] = {}
    window, asked = 0, -1e9
    with client:
        try:
            while True:
                if time.monotonic() - asked > 2:
                    # Workers come and go. A backlog tells an adaptive cluster to grow.
                    workers = len(client.nthreads())
                    if not (workers or window):
                        logging.getLogger("crowdbid").warning("Waiting for workers at %s.", address)
                    window, asked = 3 * workers + 16, time.monotonic()
                for job in islice(jobs, max(window - len(flying), 0)):
                    future = client.submit(execute_sent, sendable(job), pure=False)
                    flying[future] = job
                    future.add_done_callback(ended.put)
                if not flying:
                    return
                try:
                    future = ended.get(timeout=2)
                except Empty:
                    continue
                try:
                    result = future.result()
                except KilledWorker:
                    result = Failed(_DIED)
                except ImportError as error:
                    result = Failed(f"A worker lacks a package: {error}. Install crowdbid on it.")
                future.release()
                yield flying.pop(future), result
        except (OSError, CancelledError, RuntimeError):
            raise CrowdbidError(
                f"The Dask scheduler at {address} was lost. Finished jobs are kept: "
                "run it again to go on."
            ) from None
