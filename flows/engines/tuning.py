"""Settings of threads and memory for the processes that we own. A notebook's are left alone."""

import atexit
import ctypes
import gc
import os
import platform

# Each worker has one core, so its libraries must not each start a thread for every core.
ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# By default glibc hands each large array back to the system, and the next is faulted in anew.
KEEP_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    # One heap for all threads and for Arrow, or each would keep a store of its own.
    "MALLOC_ARENA_MAX": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    # The same for polars, which has an allocator of its own.
    "_RJEM_MALLOC_CONF": "oversize_threshold:0,dirty_decay_ms:3000",
    # loky would take the estimators' code for a leak at 300 MB, and start the worker anew.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e9",
}
# New objects between garbage collections. Python's 700 spends a third of start-up collecting.
_RARE_COLLECTION = 100_000
# glibc's numbers for those settings. It reads the variables only as a process starts.
_MALLOPT = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_ARENA_MAX": -8}


def tune_this_process() -> None:
    """Call this before NumPy or polars is imported or a thread is started."""
    # The cores are shared out among batches, and this process takes batches too. The idle threads
    # of polars would spin on the other workers' cores, which makes a night a third longer.
    for name in ("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(name, "1")
    for name in ("ARROW_DEFAULT_MEMORY_POOL", "_RJEM_MALLOC_CONF"):
        os.environ.setdefault(name, KEEP_MEMORY[name])
    gc.set_threshold(_RARE_COLLECTION)
    atexit.register(gc.freeze)  # Or ending would take half a second, to free what the system frees.
    if platform.libc_ver()[0] == "glibc":
        for name, number in _MALLOPT.items():
            ctypes.CDLL(None).mallopt(number, int(KEEP_MEMORY[name]))
