"""The one way in which per-sample loops are compiled."""

import gc
import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One entry of a structured array. In a kernel it only points into that array, and does not keep
it alive, so the array must be an argument or be used again later."""

_LONGEST_COMPILING_S = 300
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # No C code calls a kernel, and each wrapper takes time to compile.
}


@cache
def source_digest() -> bytes:
    """A hash of the estimation source, but for health and forecasts, which no kernel imports."""
    files = sorted(f for f in Path(__file__).parent.rglob("*.py") if not _is_health(f))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _is_health(file: Path) -> bool:
    return file.parent.name in ("health", "capacity", "forecast") or file.name == "parameters.py"


class _KeyedOnSource:
    """numba checks only a kernel's own file, and would miss a change to one that it calls."""

    def get_source_stamp(self) -> bytes:
        return source_digest()


class InChosenFolder(_KeyedOnSource, caching.UserProvidedCacheLocator):
    """The cache under `NUMBA_CACHE_DIR`."""


class BesideSource(_KeyedOnSource, caching.InTreeCacheLocator):
    """The cache in `__pycache__`."""


class InHome(_KeyedOnSource, caching.UserWideCacheLocator):
    """The cache in the user's home, for a read-only installation."""


_LOCATORS = ",".join(f"{__name__}.{c.__name__}" for c in (InChosenFolder, BesideSource, InHome))


def kernel(function: Function) -> Function:
    """Compile with numba, releasing the GIL so that threads run kernels side by side."""
    options: dict[str, Any] = {"nogil": True, **_OPTIONS}
    config: Any = numba.config
    usual, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, _LOCATORS
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable: compile in every process instead.
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_LOCATOR_CLASSES = usual
    if hasattr(compiled, "compile"):  # It has none under NUMBA_DISABLE_JIT.
        lock = Path(compiled.stats.cache_path, f"{function.__name__}.lock")
        compiled.compile = partial(_compile_once, compiled.compile, lock)
    return cast(Function, compiled)


def _compile_once(compile_for: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """A process that needs a kernel which another is compiling waits, and then loads it."""
    # numba's own lock comes first, since a kernel holds that while its callees are compiled.
    with global_compiler_lock, ExitStack() as stack:
        if gc.isenabled():  # Collecting among numba's many objects only slows the compiling.
            gc.disable()
            stack.callback(gc.enable)
        with suppress(OSError, NotImplementedError):  # The lock only saves time.
            stack.enter_context(FileLock(lock, _LONGEST_COMPILING_S, is_singleton=True))
        return compile_for(signature)


def is_first_use(compiled: Any) -> bool:
    """True once for each version of the source, if this kernel has a cache."""
    with suppress(OSError, TypeError, AttributeError):
        mark = Path(compiled.stats.cache_path, "source.digest")
        if not mark.exists() or mark.read_bytes() != source_digest():
            return bool(mark.write_bytes(source_digest()))
    return False


def inner(function: Function) -> Function:
    """Compile only into the kernels that call it, which is quicker. Python calls it uncompiled.

    numba's `register_jitable` would compile it again for each kind of caller, and its `njit` for
    each constant argument.
    """
    options = _OPTIONS | {"no_cpython_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # Under NUMBA_DISABLE_JIT they are one.
        template_for = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template_for(
            [numba.types.unliteral(own) for own in given], named
        )
        vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


def inlined(function: Function) -> Function:
    """Copy into the kernel that calls it: for a step of a per-sample loop, or for a function on the
    way down to a large one, which numba would compile once more for each level above it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def record_type(scalars: str, **arrays: int | tuple[int, ...]) -> np.dtype:
    """A structured type of floats: the names of its scalars, then the shapes of its arrays."""
    fields: list[Any] = [(name, "f8") for name in scalars.split()]
    return np.dtype(fields + [(name, "f8", shape) for name, shape in arrays.items()])
