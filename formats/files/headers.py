"""Headers of several rows, such as a station's id above its two columns count and speed."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

_MOST_ROWS = 4


class Header(NamedTuple):
    titles: tuple[str, ...]
    groups: tuple[str, ...]  # what else stands above each title, and may say what it is of
    line: int  # its last


def whole_header(rows: Sequence[tuple[int, list[str]]], index: int, keys: Collection[int]) -> Header:
    """The header that the row `index` is part of. In a row of values, the columns `keys` are not all empty.

    Titles that are alike get what stands above them in front, until they differ.
    """
    titles, last = rows[index][1], index
    while keys and last + 1 < len(rows) and last - index < _MOST_ROWS - 1:
        pairs = list(zip_longest(titles, rows[last + 1][1], fillvalue=""))
        is_divided = _repeated(titles) or any(below and not title for title, below in pairs)
        if not is_divided or any(pairs[key][1] not in ("", pairs[key][0]) for key in keys):
            break
        uppers = [title for title, _ in pairs]
        shared = _repeated(uppers) | {title for title, right in pairwise(uppers) if not right}
        titles = [
            f"{title} {below}".strip() if title not in shared and title != below else below or title
            for title, below in pairs
        ]
        last += 1
    stacked, groups = list(titles), [""] * len(titles)
    for _, above in reversed(rows[max(last - _MOST_ROWS + 1, 0) : last]):
        if above[0] and len(set(above) - {""}) == 1:  # a title of the whole table
            break
        labels = _carried([*above, *[""] * len(titles)])
        alike = _repeated(stacked)
        for column, label in zip(range(len(titles)), labels, strict=False):
            if label == titles[column] or stacked[column].startswith(f"{label} ") or column in keys:
                continue
            if stacked[column] in alike or not stacked[column]:
                stacked[column] = f"{label} {stacked[column]}".strip()
            else:
                groups[column] = groups[column] or label
    return Header(tuple(titles if _repeated(stacked) else stacked), tuple(groups), rows[last][0])


def _carried(cells: list[str]) -> Iterator[str]:
    """Saved as CSV, a merged cell has its text in its first column alone."""
    left = ""
    for cell in cells:
        yield (left := cell or left)


def _repeated(titles: Sequence[str]) -> set[str]:
    return {title for title, count in Counter(titles).items() if title and count > 1}
