"""A region's lines on standard error. A paused terminal, or a pipe that nobody reads, holds nothing up."""

import logging
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MOST_WAITING = 1000  # lines. More are dropped, and the log has them.
_LAST_LINES_S = 2.0


class _Console(logging.Handler):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor, self._lines = descriptor, queue.SimpleQueue[bytes]()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _MOST_WAITING:
            self._lines.put(f"{record.getMessage()}\n".encode(errors="backslashreplace"))

    def finish(self) -> None:
        self._lines.put(b"")
        self._thread.join(_LAST_LINES_S)

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                os.write(self._descriptor, line)  # sys.stderr has a lock, which Python needs in order to end


@contextmanager
def console(descriptor: int = 2) -> Iterator[None]:
    logger, handler = logging.getLogger("rampmesh.region"), _Console(descriptor)
    before = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]
        handler.finish()
