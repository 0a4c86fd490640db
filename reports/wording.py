"""Numbers and times as a report writes them."""

import math
from collections.abc import Sequence

from .charts import Cell

TIE = 0.01  # of the delay: with no interval, a smaller difference is none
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


def listing(words: Sequence[str], most: int = 4) -> str:
    """Names of places hold commas, so they are set apart by semicolons."""
    words = [*words[:most], f"{len(words) - most} more"] if len(words) > most + 1 else words
    mark = "; " if any("," in word for word in words) else ", "
    last = "; and " if mark == "; " and len(words) > 2 else " and "
    return last.join(filter(None, [mark.join(words[:-1]), *words[-1:]]))


def rough(value: float | None, sign: str = "", digits: int = 3) -> str:
    """No simulated figure is good for more than three digits."""
    if value is None or not math.isfinite(value):
        return "–"
    return _to(value, min(_decimals(value, digits), 1), sign)


def percent(value: float, sign: str = "") -> str:
    return f"{rough(value, sign, 2 if abs(value) < 100 else 3)}\xa0%"


def give_or_take(value: float, margin: float | None, sign: str = "", finest: int = 1) -> str:
    """The margin keeps one digit, or two if it starts with 1 or 2, and the value as many decimals."""
    if margin is None or not math.isfinite(margin):
        return rough(value, sign) if finest == 1 else _to(value, min(_decimals(value, 3), finest), sign)
    decimals = min(_decimals(margin / 3, 1), _decimals(value, 3), finest)
    least = 10.0**-decimals if margin > 0 else 0.0  # a margin is never rounded away
    return f"{_to(value, decimals, sign)}\xa0±\xa0{_to(max(margin, least), decimals)}"


def is_tie(one: float, other: float, whole: float) -> bool:
    """For delays with no interval. `whole` is the delay that there was to save."""
    return abs(one - other) < max(TIE * whole, _NOTICEABLE)


def difference(after: float, before: float) -> Cell:
    """For a quantity of which less is better."""
    return _toned(rough(after - before, sign="+"), after - before, _NOTICEABLE)


def percent_change(after: float, before: float) -> Cell:
    if not before >= _NOTICEABLE or math.isnan(after):
        return Cell("–")
    change = 100 * (after / before - 1)
    return _toned(percent(change, "+"), change, 100 * TIE)


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value else 9


def _to(value: float, decimals: int, sign: str = "") -> str:
    return number(round(value, decimals), max(decimals, 0), sign)


def _toned(text: str, change: float, least: float) -> Cell:
    return Cell(text, "good" if change <= -least else "bad" if change >= least else "")
