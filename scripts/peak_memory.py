"""Peak resident memory, on Linux. `getrusage` will not do: a process inherits its parent's figure."""

import re
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def peak_memory_mb(pid="self"):
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0  # a process that has ended has none


@contextmanager
def peaks_of_children():
    """Yield a dictionary that fills with each descendant's title and peak, by process id."""
    peaks, finished = {}, threading.Event()

    def watch():
        while not finished.wait(0.01):
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error, OSError):
                    if (words := child.cmdline()) and (peak := peak_memory_mb(child.pid)):
                        peaks[child.pid] = words[0], peak

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        finished.set()
        watcher.join()
