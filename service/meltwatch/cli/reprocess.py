"""`meltwatch reprocess`: an archive of any size into one table."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from meltwatch.analysis.output import counted
from meltwatch.analysis.reprocess.executors import Executor, Local, connect, local_cores
from meltwatch.analysis.reprocess.run import Reprocessing
from meltwatch.analysis.table import check_table_name
from meltwatch.cli.stderr import Reporter
from meltwatch.config import load_config
from meltwatch.errors import InputError, UsageError
from meltwatch.volumes.batch import Batch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="PATH", help="radar files, or folders of them")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the table: a .csv or .parquet name")
    add("--config", type=Path, metavar="FILE", help="YAML configuration (default: built-in values)")
    add("--method", choices=("robust", "paper"), help="default: the configuration's, else robust")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="number of local processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as in tcp://host:8786")
    parser.epilog = "If a run is interrupted, give the same command again: it carries on from FILE.work."


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config).with_method(args.method)
    check_table_name(args.output)
    if args.workers is not None and args.workers < 1:
        raise UsageError("--workers must be at least 1")
    if args.scheduler is not None and not args.scheduler.strip():
        raise UsageError("--scheduler needs an address, as in tcp://host:8786")
    workers = args.workers or local_cores()
    with ExitStack() as stack:
        reporter = stack.enter_context(Reporter())
        batch = stack.enter_context(Batch(config, reporter.problem, workers=workers))
        executor: Executor = Local(batch, workers)
        if args.scheduler:
            executor = stack.enter_context(connect(args.scheduler, config.workers.deadline_s, _note))
        work = Reprocessing(config, batch, executor, reporter.problem, reporter.progress, _note)
        try:
            rows = work.run(args.paths, args.output)
        except KeyboardInterrupt:
            _note("Interrupted. Give the same command again to resume.")
            raise
    if not rows:
        raise InputError(str(args.output), "not written, as no volume could be read")
    skipped = f"; {counted(reporter.problems, 'input')} skipped" if reporter.problems else ""
    print(f"{counted(rows, 'volume')} written to {args.output}{skipped}")
    return reporter.exit_status


def _note(text: str) -> None:
    print(text, file=sys.stderr)
