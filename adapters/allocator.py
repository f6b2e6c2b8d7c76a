"""Keeps a long-running process's memory close to what it uses. It does nothing outside Linux."""

import ctypes
import sys

_PR_SET_THP_DISABLE = 41
_M_ARENA_MAX = -8


def be_frugal() -> None:
    """Call it before any thread starts."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    # Arrays are made with room to spare, which costs nothing only while pages are small.
    libc.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    # glibc gives each thread a heap of its own, and one cannot use what another has freed.
    if hasattr(libc, "mallopt"):
        libc.mallopt(_M_ARENA_MAX, 1)
