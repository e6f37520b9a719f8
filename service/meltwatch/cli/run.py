"""`meltwatch run`: the daemon."""

import argparse
from pathlib import Path

from meltwatch.config import load_config
from meltwatch.daemon import log
from meltwatch.daemon.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML configuration (default: built-in values)")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    log.configure(config.logging)
    Service(config).run()
    return 0
