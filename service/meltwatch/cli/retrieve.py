"""`meltwatch retrieve`: the melting layer in files or folders, once."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meltwatch.cli.stderr import Reporter
from meltwatch.config import load_config
from meltwatch.message import Message
from meltwatch.volumes.batch import Batch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="radar files, or folders of them")
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML configuration (default: built-in values)")
    parser.add_argument("--json", action="store_true", help="print one message per line instead of a table")
    parser.add_argument("--one-volume", action="store_true", help="take all the files of a radar as one volume")
    parser.add_argument("--method", choices=("robust", "paper"), help="default: the configuration's, else robust")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config).with_method(args.method)
    messages = []
    with Reporter(streaming_stdout=args.json) as reporter, Batch(config, reporter.problem, reporter.progress) as batch:
        for result in batch.results(batch.groups(args.paths, one_volume=args.one_volume)):
            if args.json:
                print(result.message.model_dump_json(), flush=True)
            else:
                messages.append(result.message)
    if messages:
        console = Console()
        # In a pipe, a row must stay on one line.
        width = console.width if console.is_terminal else 400
        Console(width=width).print(_table(messages, narrow=width < 100 and any(m.reason for m in messages)))
    return reporter.exit_status


def _table(messages: list[Message], *, narrow: bool) -> Table:
    """`narrow` gives the room to the result, so that its words stay whole."""
    notes = ["Heights are metres above sea level, ± one sigma."]
    if not all(message.complete for message in messages):
        notes.append("* Not known to have all its sweeps.")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.caption, table.caption_justify = " ".join(notes), "left"
    for heading in ("Radar", "Time (UTC)", "Result", "FLH", "BBT", "Best estimate"):
        most = {"Radar": 8, "Time (UTC)": 10, "Best estimate": 11}.get(heading) if narrow else None
        table.add_column(heading, overflow="fold", no_wrap=heading in ("FLH", "BBT"), max_width=most)
    for message in messages:
        table.add_row(*map(Text, _row(message)))
    return table


def _row(message: Message) -> Iterable[str]:
    remarks: list[str] = [message.reason] if message.reason else list(message.fit.flags if message.fit else ())
    remarks += [message.detail] if message.detail else []
    if free := message.layer_free:
        remarks.append(f"{'no layer' if free.phase == 'unknown' else free.phase} at {free.from_m}-{free.to_m}")
    best = message.best_estimate
    return (
        message.radar.id,
        f"{message.time:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + ("" if message.complete else "*"),
        message.status + (f" ({', '.join(remarks)})" if remarks else ""),
        _height(message.flh_m, message.flh_sigma_m),
        _height(message.bbt_m, message.bbt_sigma_m),
        f"{best.flh_m} {best.source}" if best else "-",
    )


def _height(value_m: int | None, sigma_m: int | None) -> str:
    return "-" if value_m is None else f"{value_m}" if sigma_m is None else f"{value_m} ± {sigma_m}"
