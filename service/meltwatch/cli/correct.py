"""`meltwatch correct`: a corrected ODIM_H5 volume for each volume in files or folders."""

import argparse
from pathlib import Path

from meltwatch.analysis.output import check_folder, replacing
from meltwatch.cli.stderr import Reporter
from meltwatch.config import load_config
from meltwatch.errors import InputError
from meltwatch.folders import printable
from meltwatch.message import Message
from meltwatch.products.corrected_volume import SUFFIX, corrected_volume_name, odim_bytes
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.volumes.batch import Batch, find_files
from meltwatch.volumes.loading import Group
from meltwatch.volumes.reflectivity import load_reflectivity
from meltwatch.vpr import Correction, outcome
from meltwatch.workers.pool import Failure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="radar files, or folders of them")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="FOLDER", help="made if it is missing")
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML configuration (default: built-in values)")
    parser.add_argument("--one-volume", action="store_true", help="take all the files of a radar as one volume")
    parser.add_argument("--method", choices=("robust", "paper"), help="default: the configuration's, else robust")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config).with_method(args.method)
    check_folder(args.output)
    with Reporter(streaming_stdout=True) as reporter, Batch(config, reporter.problem, reporter.progress) as batch:
        files = map(Path, find_files(args.paths, config, reporter.problem))
        inputs = [file for file in files if not _is_output(file, args.output)]
        groups = {(g.key.radar, g.key.time): g for g in batch.groups(inputs, one_volume=args.one_volume)}
        # A volume's profile may rest on those before it, so the messages come first.
        messages = [result.message for result in batch.results(list(groups.values()))]
        jobs = [
            (_write, groups[m.radar.id, m.time], m, config.for_radar(m.radar.id).correction, args.output.absolute())
            for m in messages
        ]
        for (_, group, message, *_), done in zip(jobs, batch.run("Correcting", jobs), strict=True):
            if isinstance(done, Failure):
                reporter.problem(InputError(group.shares[0].path, done.cause))
                continue
            source, problems = done
            for problem in problems:
                reporter.problem(problem)
            if source:
                path = printable(str(args.output / corrected_volume_name(message)))
                print(path, outcome(source), sep="  ", flush=True)
    return reporter.exit_status


def _is_output(file: Path, folder: Path) -> bool:
    """Left by an earlier run, where the output folder lies in an input folder."""
    return file.name.endswith(SUFFIX) and file.parent.resolve() == folder.resolve()


def _write(
    group: Group, message: Message, settings: CorrectionSettings, folder: Path
) -> tuple[str | None, tuple[InputError, ...]]:
    """In a worker. Gives the profile's source, or None if nothing was written."""
    loaded = load_reflectivity(group)
    if loaded.volume is None:
        return None, loaded.problems
    correction, path = Correction.of(message, loaded.volume.sweeps, settings), folder / corrected_volume_name(message)
    data = odim_bytes(loaded.volume, correction)
    try:
        with replacing(path) as partial:
            partial.write_bytes(data)
    except InputError as error:  # returned, or the input would get the blame
        return None, (*loaded.problems, error)
    return correction.source, loaded.problems
