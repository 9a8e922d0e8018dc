"""Loading OpenDSS so that any thread can use it."""

import ctypes
import sys
from itertools import count, takewhile
from typing import Any


def load() -> Any:
    """Return the module opendssdirect, or raise `ImportError`."""
    if sys.platform == "linux" and "opendssdirect" not in sys.modules:
        _pin_environment()
    import opendssdirect

    return opendssdirect


def _pin_environment() -> None:
    """Move the list of environment variables to memory that is never freed.

    OpenDSS keeps the address that the list has when its library is loaded, and reads it in each new thread. The C
    library frees its own list once a variable is added, and such a thread then ends the process.
    """
    libc = ctypes.CDLL(None)
    libc.calloc.restype = array = ctypes.POINTER(ctypes.c_void_p)
    environ = array.in_dll(libc, "environ")
    entries = list(takewhile(bool, (environ[place] for place in count()))) if environ else []
    pinned = libc.calloc(len(entries) + 1, ctypes.sizeof(ctypes.c_void_p))
    for place, entry in enumerate(entries):
        pinned[place] = entry
    environ.contents = pinned.contents
