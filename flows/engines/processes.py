"""Worker processes on this machine, for the work that Python's lock would serialise."""

import gc
import os
import signal
import threading
import time
import warnings
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import loky

from flows.engines import RARE_COLLECTION, Work
from schemas.errors import FleetgaugeError

# Each worker has one core, so its libraries must not each start a thread for every core.
ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# By default glibc hands each large array back to the system, and the next is faulted in anew.
_KEEP_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    # One heap for all threads and for Arrow, or each would keep a store of its own.
    "MALLOC_ARENA_MAX": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    # loky would take the estimators' code for a leak at 300 MB, and start the worker anew.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e9",
}


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    return int(loky.cpu_count())


class Processes:
    """A pool that starts on first use. Unlike multiprocessing, loky never re-runs the script."""

    def __init__(self, workers: int) -> None:
        self._workers, self._lock, self._closed = workers, threading.Lock(), False
        self._pool: Any = None

    @property
    def started(self) -> bool:
        return self._pool is not None

    def call(self, work: Work) -> Any:
        """The result of `work`, which is done once more if its process dies."""
        pool = None
        for _ in range(2):
            pool = self._pool_other_than(pool)
            try:
                return pool.submit(work).result()
            except BrokenProcessPool:
                continue
        raise FleetgaugeError(
            "a worker process died twice, perhaps for lack of memory; "
            "lower `workers` in fleet.toml and run again"
        )

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)
                self._pool = None

    def _pool_other_than(self, broken: Any) -> Any:
        with self._lock:
            if self._closed:
                raise FleetgaugeError("the run was stopped")
            if self._pool is None or self._pool is broken:
                self._pool = loky.ProcessPoolExecutor(
                    self._workers,
                    initializer=_follow,
                    initargs=(os.getpid(),),
                    env=ONE_THREAD | _KEEP_MEMORY,
                )
            return self._pool


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and die with it: a killed run must leave nothing writing."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    warnings.simplefilter("ignore")
    gc.set_threshold(RARE_COLLECTION)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
