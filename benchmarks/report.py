"""A measured figure beside its target, and the table that shows several."""

from collections.abc import Iterable
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


@dataclass(frozen=True)
class Row:
    measure: str
    value: str
    target: str = ""
    met: bool | None = None  # None for a figure without a target

    @classmethod
    def at_most(cls, measure: str, value: float, limit: float, unit: str = "") -> "Row":
        return cls(measure, _figure(value, unit), f"at most {_figure(limit, unit)}", value <= limit)

    @classmethod
    def at_least(cls, measure: str, value: float, limit: float, unit: str = "") -> "Row":
        return cls(measure, _figure(value, unit), f"at least {_figure(limit, unit)}", value >= limit)


def print_rows(rows: Iterable[Row]) -> None:
    table = Table("Measure", "Value", "Target", "Met", box=box.MARKDOWN)
    for row in rows:
        table.add_row(*map(Text, (row.measure, row.value, row.target, {True: "yes", False: "NO", None: ""}[row.met])))
    console = Console()
    Console(width=console.width if console.is_terminal else 200).print(table)


def _figure(value: float, unit: str) -> str:
    return f"{value:.0f} {unit}".strip() if abs(value) >= 100 else f"{value:.3g} {unit}".strip()
