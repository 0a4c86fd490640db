"""Locks that the operating system releases when their process ends, however it ends.

filelock would leave its file in the user's folder.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_RETRY_S = 0.05


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[None]:
    """Hold the file `path`, which is there only meanwhile. Without `wait`, BlockingIOError if it is held."""
    while True:
        with path.open("ab") as file:
            if not _take(file.fileno()):
                if not wait:
                    raise BlockingIOError(errno.EAGAIN, "in use", str(path))
                time.sleep(_RETRY_S)
                continue
            if not _is_at(file.fileno(), path):  # its last holder has removed it since we opened it
                continue
            try:
                yield
            finally:
                if sys.platform == "win32":  # which removes no file that anybody has open
                    file.close()
                with suppress(OSError):
                    path.unlink()
            return


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network drives have no locks, and must still take results
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False
