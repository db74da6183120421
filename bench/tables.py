"""The tables that sections make, and their places in docs/performance.md."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"

Table = Iterator[Sequence[object]]
"""A section yields its header, and then each row as it is measured."""
MEASURES = ("Measure", "Measured", "Ratio")


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 0.1 else f"{figure(seconds * 1e3)} ms"


def megabytes(count: float) -> str:
    return f"{figure(count / 1e6)} MB"


def times(what: str, over: float, under: float) -> Sequence[str]:
    """A row of `MEASURES` that compares two times."""
    return what, f"{duration(over)} / {duration(under)}", figure(over / under)


def sizes(what: str, over: float, under: float) -> Sequence[str]:
    """A row of `MEASURES` that compares two counts of bytes."""
    return what, f"{megabytes(over)} / {megabytes(under)}", figure(over / under)


def markdown(table: Table) -> Iterator[str]:
    for index, row in enumerate(table):
        yield f"| {' | '.join(map(str, row))} |"
        if index == 0:
            yield "|---" * len(row) + "|"


def rewrite(name: str, lines: Iterable[str]) -> None:
    """Replaces what lies between the page's markers for `name`, if it has them."""
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text = "".join(f"{line}\n" for line in lines)
    page = PAGE.read_text(encoding="utf-8")
    page = place.sub(lambda found: f"{found[1]}\n{text}\n{found[2]}", page)
    PAGE.write_text(page, encoding="utf-8")
