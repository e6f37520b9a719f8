"""`meltwatch run`: the daemon."""

import argparse
import signal
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML configuration (default: built-in values)")


def run(args: argparse.Namespace) -> int:
    # The imports take a while, and a reload that comes meanwhile must wait for its handler, not end the process.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    from meltwatch.config import load_config
    from meltwatch.daemon import log
    from meltwatch.daemon.service import Service

    config = load_config(args.config)
    log.configure(config.logging)
    Service(config, args.config).run()
    return 0
