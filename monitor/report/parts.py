"""What a report is made of, whether it goes to a page or to a terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.report.svg import Svg

Cell = str | float | int | None


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float) for row in self.rows)


@dataclass(frozen=True, slots=True)
class Figure:
    title: str
    svg: Svg
    caption: str = ""


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    notes: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    description: str = ""


def show(value: Cell) -> str:
    """A cell for people: six digits, and more where that would round a probability up to 1."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "infinite"
    nines = int(-math.log10(1 - value)) if 0.99 < value < 1 else 0
    return f"{value:.{min(max(6, nines + 4), 15)}g}"
