"""What the report adds to a whole uncontrolled day of I-210W, as whole commands. Run on a quiet machine."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

DAY = Path(__file__).resolve().parents[2] / "shared" / "data" / "aurora" / "I210W_20090526.xml"
REPEATS = 5


def timed(*flags: str) -> tuple[float, float]:
    """Wall and processor seconds."""

    def clocks() -> tuple[float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), usage.ru_utime + usage.ru_stime

    command = [sys.executable, "-m", "rampmesh", "run", str(DAY), "--controller", "none", *flags]
    before = clocks()
    subprocess.run(command, check=True, capture_output=True)
    after = clocks()
    return after[0] - before[0], after[1] - before[1]


with tempfile.TemporaryDirectory() as out:
    timed()  # fills Numba's cache
    pairs = [(timed("--out", out, "--no-report"), timed("--out", out)) for _ in range(REPEATS)]
    for clock, name in enumerate(("wall", "processor")):
        without, with_report = (median(pair[side][clock] for pair in pairs) for side in (0, 1))
        print(
            f"{name}: {with_report:.2f} s with the report, {without:.2f} s without: {with_report / without:.2f}×"
        )
    print(f"report.html: {Path(out, 'report.html').stat().st_size / 1e6:.1f} MB")
