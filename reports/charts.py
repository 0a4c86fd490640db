"""What a report shows, apart from how it is drawn: the page and the plot files are both made from these.

All text is plain. Each renderer escapes it in its own way.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from numpy.typing import ArrayLike

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a4e1d", "#5b3f9e", "#8a8a00")
GREY, INK, ALARM = "#9aa3ad", "#1c2530", "#c8372d"
SLOW_TO_FAST = ("#67001f", "#c8372d", "#f08c4a", "#fbd98a", "#cfe4ea", "#dfedf5")
LIGHT_TO_DARK = ("#f4f7fa", "#c9dcec", "#7fa6cf", "#6a62a8", "#6b2177", "#2a0a3a")


Style = Literal[
    "line", "thin", "dashed", "steps", "joined", "dots", "crosses", "road", "tags", "names", "slanted"
]


@dataclass(frozen=True)
class Axis:
    """A clock axis is in seconds from midnight. A rows axis has one row a label, from the top down.

    Two map axes have one scale, and are not drawn.
    """

    title: str = ""
    kind: Literal["linear", "log", "clock", "rows", "map"] = "linear"
    span: tuple[float, float] | None = None
    labels: Sequence[str] = ()
    ticks: Sequence[float] = ()  # where the labels go, on a linear axis
    unit: str = ""  # for hover values
    from_zero: bool = True


@dataclass(frozen=True)
class Line:
    """`steps` has one more x than y. NaN leaves a gap. `notes` are shown on hover, one a point.

    `tags` are their notes, written boldly beside the points; `names` are small, and `slanted` names rise.
    """

    name: str
    colour: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    decimals: int = 2
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Bars:
    """One bar a row. A panel's bars stand side by side. `low` and `high` draw a whisker."""

    name: str
    colour: str
    values: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    decimals: int = 1


@dataclass(frozen=True)
class Spans:
    """Stretches of x, each on a row."""

    name: str
    colour: str
    rows: ArrayLike
    starts: ArrayLike
    lengths: ArrayLike
    decimals: int = 2


@dataclass(frozen=True)
class Field:
    """Values [row, column] between edges, coloured by the chart's scale."""

    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    rows: Sequence[str]
    decimals: int = 0


@dataclass(frozen=True)
class Roads:
    """Links on a map, coloured by their speeds in each of the chart's frames. NaN ends each link's points."""

    x: ArrayLike
    y: ArrayLike
    notes: Sequence[str]
    speeds: ArrayLike  # [frame, link]
    free: ArrayLike
    unit: str
    least: Sequence[float]  # share of the free speed, of each class from the fastest on
    still: Sequence[Line]  # a line for each class, in the frame that is shown first


@dataclass(frozen=True)
class Landmark:
    """Something at a height on the y axis: a ramp or a name in the margin, or a line across."""

    kind: Literal["on", "off", "border", "region", "branch"]
    y: float
    label: str = ""
    tag: str = ""  # a ramp's name, where there is room to write it


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    marks: Sequence[Line | Bars | Spans | Field | Roads]
    landmarks: Sequence[Landmark] = ()

    @property
    def still(self) -> list[Line | Bars | Spans | Field]:
        """Its marks on paper."""
        return [each for mark in self.marks for each in (mark.still if isinstance(mark, Roads) else [mark])]


@dataclass(frozen=True)
class Scale:
    title: str
    unit: str
    low: float
    high: float
    colours: Sequence[str]


@dataclass(frozen=True)
class Chart:
    """With `shown`, later panels are folded away in a page. With `choose`, the reader picks one."""

    name: str  # of its file, and its key in Python
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    height: int = 260  # of a panel, in CSS pixels
    scale: Scale | None = None
    shown: int | None = None
    choose: bool = False
    frames: Sequence[str] = ()  # the times of a slider
    frame: int = 0

    @property
    def legend(self) -> dict[str, tuple[str, str]]:
        """The colour and style of each named mark."""
        return {
            mark.name: (mark.colour, mark.style if isinstance(mark, Line) else "bar")
            for panel in self.panels
            for mark in panel.still
            if not isinstance(mark, Field) and mark.name
        }


@dataclass(frozen=True)
class Cell:
    text: str
    tone: Literal["", "good", "bad", "caution"] = ""
    swatch: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    caption: str = ""
    words: tuple[int, ...] = (0,)  # the columns that hold text; the others hold numbers
    folded: bool = False
    download: Sequence[Sequence[object]] = ()  # its header and rows for a spreadsheet, if not as shown


@dataclass(frozen=True)
class Card:
    title: str
    figure: str
    unit: str
    remark: Cell


@dataclass(frozen=True)
class Term:
    title: str
    value: Cell


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Chart | Table | str]
    lead: str = ""
    cards: Sequence[Card] = field(default=())
    terms: Sequence[Term] = ()  # on which its figures were got; they stand before all else
    findings: Sequence[Term] = ()  # short answers, which follow the lead


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]

    @property
    def charts(self) -> list[Chart]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Chart)]


def numbered(sections: Sequence[Section], word: str, number: int) -> list[Section]:
    """Sections made fit to stand beside others of the same titles and chart names."""
    return [
        replace(
            section,
            title=f"{word} {number}: {section.title}",
            blocks=[
                replace(b, name=f"{b.name}-{number}") if isinstance(b, Chart) else b for b in section.blocks
            ],
        )
        for section in sections
    ]


def settings_table(columns: Mapping[str, Mapping[str, object]]) -> Table:
    rows = []
    for name in dict.fromkeys(name for settings in columns.values() for name in settings):
        values = [settings.get(name) for settings in columns.values()]
        if any(value is not None for value in values):
            texts = ("–" if v is None else f"{v:g}" if isinstance(v, float) else str(v) for v in values)
            rows.append(["--" + name.replace("_", "-"), *texts])
    return Table("All settings", ["Setting", *columns], rows, "", tuple(range(len(columns) + 1)), folded=True)


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def rounded_up(value: float) -> float:
    """The least of 1, 2, 5, 10, 20, … (or 0.5, 0.2, …) that is not below a positive value."""
    power = 10 ** math.floor(math.log10(value))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= value)


def height_for(rows: int, bars: int = 1) -> int:
    return max(70 + rows * max(22, 8 + 9 * bars), 130)  # any less leaves an axis no room for its title
