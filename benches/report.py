"""Results as text: lines for the terminal, and the marked section of the docs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from . import chart
from .errors import require
from .results import Result, Row

START = "<!-- results:start -->"
END = "<!-- results:end -->"
CHART = "performance.svg"
COLUMNS = ("Work", "Spoolgate", "Against", "Spoolgate has", "Range")


def line(result: Result) -> str:
    if isinstance(result, str):
        return f"  {result}"
    work, figure, *comparison = _cells(result)
    parts = [f"{result.subject.side}: {figure}", *comparison]
    return f"  {work}\n    " + " | ".join(filter(None, parts))


def publish(page: Path, results: Sequence[Result], facts: Mapping[str, str]) -> None:
    """Rewrite the page's marked section, and its chart."""
    before, started, rest = page.read_text(encoding="utf-8").partition(START)
    _, ended, after = rest.partition(END)
    require(bool(started and ended), f"{page} lacks {START} or {END}")
    rows = [result for result in results if isinstance(result, Row) and result.listed]
    table = [COLUMNS, ["---"] * len(COLUMNS), *map(_cells, rows)]
    blocks = [
        f"![Spoolgate beside its peers; the table has the same figures]({CHART})",
        "\n".join(f"| {' | '.join(cells)} |" for cells in table),
        *(result for result in results if isinstance(result, str)),
        "\n".join(f"- {name}: {fact}" for name, fact in facts.items()),
    ]
    (page.parent / CHART).write_text(chart.draw(rows), encoding="utf-8")
    page.write_text("\n\n".join([before + START, *blocks, END + after]), encoding="utf-8")


def _cells(row: Row) -> Sequence[str]:
    ratios = row.ratios
    kind = "speed" if row.as_speed else "cost"
    return (
        row.work,
        row.unit.show(row.subject.median),
        f"{row.other.side}: {row.unit.show(row.other.median)}" if row.other else "",
        f"{_ratio(median(ratios))}x {kind}" if ratios else "",
        f"{_ratio(min(ratios))} to {_ratio(max(ratios))}" if len(ratios) > 1 else "",
    )


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"
