"""Charts as plain records: the numbers and their labels, and nothing of a plotting library."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Literal, NamedTuple

from testbed.arrays import Bools, Floats
from testbed.case.model import Case

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
BLACK, GREY, PALE, BROWN = "#1c2126", "#8c8c8c", "#c5dff0", "#7a5230"
# For names. Red is kept for limits and for what breaks them.
PALETTE = BLUE, ORANGE, GREEN, PURPLE, SKY, BROWN, GREY
# Darker is always more.
REDS, BLUES = ("#ffffff", "#f6b48c", "#d9541e"), ("#dcebf5", "#6aaed6", "#08467d")


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    values: Floats  # NaN where there is none
    colour: str
    # What is "beyond" has no value, and is marked at the height that `values` gives.
    kind: Literal["stack", "line", "dotted", "band", "dots", "beyond"] = "line"
    low: Floats | None = None  # of a band
    notes: Sequence[str] = ()  # one for each value, shown on hover
    whiskers: tuple[Floats, Floats] | None = None  # the low and the high end of each dot


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    series: Sequence[Trace]
    limits: Sequence[float] = ()  # level lines
    x: Floats | None = None  # the chart's steps, if absent
    note: str = ""


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    caption: str
    y_label: str
    panels: Sequence[Panel]
    steps: Sequence[str] = ()  # the slots or dates along it
    x_label: str = ""
    digits: int | None = 0  # after the point; None for three significant ones
    shares_y: bool = True
    furthest: float | None = None  # from zero that its axis goes
    diagonal: bool = False  # with the line y = x, and the limits on both axes
    logarithmic: tuple[float, float] | None = None  # the ends of such a y axis


class Mark(NamedTuple):
    label: str
    symbol: Literal["cross", "ring"]
    cells: Bools


@dataclass(frozen=True, eq=False)
class Heatmap:
    """Cells that are shaded by a percentage."""

    title: str
    caption: str
    label: str
    rows: Sequence[str]
    steps: Sequence[str]
    values: Floats  # [row, step]; NaN is blank
    colours: Sequence[str]  # evenly from 0 to `darkest`
    darkest: float
    digits: int = 0
    marks: Sequence[Mark] = ()
    blank: str = "none"  # what a blank cell means


def slot_times(case: Case) -> list[str]:
    """Each differs, even where the clocks go back."""
    times = [case.slot_time(slot) for slot in range(case.slots)]
    counts = Counter(times)
    return [time if counts[time] == 1 else f"{time} ({slot})" for slot, time in enumerate(times)]


def coloured(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(names), cycle(PALETTE)))


def named_series(
    names: Sequence[str], values: Floats, kind: Literal["stack", "line"] = "line"
) -> list[Trace]:
    """From [step, name]. Once the colours run out, lines are dotted."""
    return [
        Trace(
            name,
            values[:, index],
            PALETTE[index % len(PALETTE)],
            "dotted" if kind == "line" and index // len(PALETTE) % 2 else kind,
        )
        for index, name in enumerate(names)
    ]
