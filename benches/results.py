"""What a scenario yields. Every figure is a cost, in seconds, bytes or a count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from .scale import KIB, MIB


@dataclass(frozen=True)
class Unit:
    name: str
    size: float

    def show(self, value: float) -> str:
        """Three significant digits, or all of those before the point."""
        scaled = value / self.size
        places = 2 - math.floor(math.log10(abs(scaled))) if scaled and self.name else 0
        return f"{scaled:,.{max(0, places)}f} {self.name}".strip()


SECONDS = Unit("s", 1)
MILLISECONDS = Unit("ms", 1e-3)
MICROSECONDS = Unit("µs", 1e-6)
KIBIBYTES = Unit("KiB", KIB)
MEBIBYTES = Unit("MiB", MIB)
COUNT = Unit("", 1)


@dataclass(frozen=True)
class Series:
    """One side's figure in each round."""

    side: str
    values: Sequence[float]

    @property
    def median(self) -> float:
        return median(self.values)


@dataclass(frozen=True)
class Row:
    work: str
    unit: Unit
    subject: Series
    other: Series | None = None
    # The ratio is the other's figure over the subject's, and not the reverse.
    as_speed: bool = False
    # Other rows are only printed.
    listed: bool = False
    charted: bool = False

    @property
    def ratios(self) -> list[float]:
        """One for each round, so that a slow spell of the machine cancels out."""
        if self.other is None:
            return []
        pairs = zip(self.subject.values, self.other.values, strict=True)
        return [theirs / ours if self.as_speed else ours / theirs for ours, theirs in pairs]


Result = Row | str
"""A row, or a note to go under the table."""
