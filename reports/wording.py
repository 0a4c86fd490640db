"""Numbers and times as a report writes them."""

import math

from .charts import Cell

_NOTICEABLE = 0.05  # what rounds to zero with one decimal


def number(value: float | None, decimals: int = 1, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:{sign if round(value, decimals) else ''}z,.{decimals}f}".replace("-", "−")


def clock(time_s: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(time_s / 60), 60))


def duration(seconds: float) -> str:
    return f"{seconds / 60:.4g}\xa0min" if seconds >= 60 else f"{seconds:.3g}\xa0s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def difference(after: float, before: float) -> Cell:
    """For a quantity of which less is better."""
    return _toned(number(after - before, sign="+"), after - before)


def percent_change(after: float, before: float) -> Cell:
    if not before >= _NOTICEABLE or math.isnan(after):
        return Cell("–")
    percent = 100 * (after / before - 1)
    return _toned(f"{number(percent, sign='+')} %", percent)


def _toned(text: str, change: float) -> Cell:
    return Cell(text, "good" if change <= -_NOTICEABLE else "bad" if change >= _NOTICEABLE else "")
