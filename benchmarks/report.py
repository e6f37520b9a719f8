"""A measured figure beside its target, and the table that shows several."""

from collections.abc import Iterable, Sequence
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

    @classmethod
    def share(cls, measure: str, flags: Sequence[bool], least: float | None = None, most: float = 100) -> "Row":
        """The limits are in per cent."""
        percent = 100 * sum(flags) / max(len(flags), 1)
        value = f"{sum(flags)} of {len(flags)} ({percent:.1f} %)"
        if least is None:
            return cls(measure, value)
        target = "all" if least == 100 else f"at least {least} %" if most == 100 else f"{least} to {most} %"
        return cls(measure, value, target, least <= percent <= most)

    @classmethod
    def none_of(cls, measure: str, flags: Sequence[bool]) -> "Row":
        return cls(measure, f"{sum(flags)} of {len(flags)}", "none", not any(flags))


def print_rows(rows: Iterable[Row]) -> None:
    table = Table("Measure", "Value", "Target", "Met", box=box.MARKDOWN)
    for row in rows:
        table.add_row(*map(Text, (row.measure, row.value, row.target, {True: "yes", False: "NO", None: ""}[row.met])))
    console = Console()
    Console(width=console.width if console.is_terminal else 200).print(table)


def _figure(value: float, unit: str) -> str:
    return f"{value:.0f} {unit}".strip() if abs(value) >= 100 else f"{value:.3g} {unit}".strip()
