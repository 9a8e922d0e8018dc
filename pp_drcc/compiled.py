"""Compiling inner loops with numba, once per installation where a cache can be written."""

import gc
import sys
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event

from pp_drcc.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code allocates nothing, so it needs no reference counts, which take long to compile.
# A division by zero gives inf or NaN, as in NumPy.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: F) -> F:
    """Compile a function that only compiled code calls. It is inlined, so that lanes stay in registers."""
    return cast(F, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


@njit(fastmath={"reassoc"}, no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[untyped-decorator]
def summed(total: float, term: float) -> float:
    """Add to a running sum whose terms may be taken in any order, which lets its loop use vector instructions."""
    return total + term


def compiled(function: F) -> F:
    """Compile a function on its first call. Pass writable C-ordered arrays: any other kind compiles it anew."""
    # Numba renews its cache when the function's own file changes, but not when that of a function it calls does.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    try:
        dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        dispatcher = njit(nogil=True, **_OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except OSError:  # the disk is full, but the code is in memory by now
            return dispatcher(*arguments)

    return cast(F, call)


def as_compiled(values: Floats) -> Floats:
    """Return `values` as the kind of array that compiled functions take, copied only if it is another."""
    values = np.ascontiguousarray(values, float)
    return values if values.flags.writeable else values.copy()


@cache
def _checksum(folder: Path) -> int:
    """Sum up all that a folder's compiled code is made from: its files, and this one with `summed` and the options."""
    return zlib.crc32(b"".join(path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))]))


class _Pause(event.Listener):  # type: ignore[misc]
    """Tells someone at a terminal, once, why the first call pauses, and keeps that pause short."""

    def __init__(self) -> None:
        self._announced = False
        self._collecting: list[bool] = []  # whether garbage was being collected before each nested compilation

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self._announced and sys.stderr is not None and sys.stderr.isatty():
            print("pp_drcc: compiling for this machine, which takes a few seconds.", file=sys.stderr)
        self._announced = True
        self._collecting.append(gc.isenabled())
        gc.disable()  # numba's many small objects would set off one full collection after another

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended) and self._collecting.pop():
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("pp_drcc.")


_PAUSE = _Pause()
event.register("numba:compile", _PAUSE)
