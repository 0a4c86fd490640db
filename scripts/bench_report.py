"""A whole uncontrolled day of I-210W with and without its report, and --help, as whole commands."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

DAY = Path(__file__).resolve().parents[2] / "shared" / "data" / "aurora" / "I210W_20090526.xml"
REPEATS = 5


def clocks() -> tuple[float, float]:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter(), usage.ru_utime + usage.ru_stime


def timed(arguments: list[str]) -> tuple[float, float]:
    """Wall and processor seconds."""
    before = clocks()
    subprocess.run([sys.executable, "-m", "rampmesh", *arguments], check=True, capture_output=True)
    after = clocks()
    return after[0] - before[0], after[1] - before[1]


with tempfile.TemporaryDirectory() as out:
    day = ["run", str(DAY), "--controller", "none", "--out", out]
    commands = {"--help": ["--help"], "no report": [*day, "--no-report"], "with report": day}
    timed(day)  # fills Numba's cache
    rounds = [{name: timed(arguments) for name, arguments in commands.items()} for _ in range(REPEATS)]
    cpu = {}
    for name in commands:
        wall, cpu[name] = (median(times[name][clock] for times in rounds) for clock in (0, 1))
        print(f"{name:12} {cpu[name]:.2f} s of CPU time, {wall:.2f} s of wall time")
    print(f"the report makes the run {cpu['with report'] / cpu['no report']:.2f} times as long")
    print(f"report.html: {Path(out, 'report.html').stat().st_size / 1e6:.1f} MB")
