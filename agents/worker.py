"""Making an agent's process fit for steps of under a millisecond, several agents to a core."""

import ctypes
import gc
import os
import platform
from contextlib import suppress

_LOWEST_PRIORITY = 19
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for two of malloc's settings
_KEPT_BYTES, _TOUCHED_BYTES = 32 * 2**20, 8 * 2**20


def settle_in() -> None:
    """Call once, from the working thread."""
    gc.freeze()  # a full collection would go through everything that Ray and Numba have loaded
    if hasattr(os, "SCHED_BATCH"):
        with suppress(OSError):  # otherwise each message lets its recipient interrupt the sender
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    if platform.libc_ver()[0] == "glibc":  # fresh pages from the system cost as much as the work on them
        malloc_setting = ctypes.CDLL(None).mallopt
        malloc_setting(_MMAP_THRESHOLD, _KEPT_BYTES // 2)
        malloc_setting(_TRIM_THRESHOLD, _KEPT_BYTES)
        bytearray(_TOUCHED_BYTES)


def demote_main_thread() -> None:
    """Linux only, and for good. Ray calls to this process then wait while the cores are busy.

    Ray wakes that thread a hundred times a second, and no setting changes that. With twenty agents to a core,
    this takes a tenth of the processor time.
    """
    with suppress(OSError):
        os.sched_setscheduler(os.getpid(), os.SCHED_BATCH, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, os.getpid(), _LOWEST_PRIORITY)
