"""`meltwatch evaluate`: messages against independent 0 °C heights."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from meltwatch.analysis.answers import Answer, read_answers, without_spool_extras
from meltwatch.analysis.evaluation.references import References, read_references
from meltwatch.analysis.evaluation.scores import Errors, Evaluation, Limits, evaluate
from meltwatch.analysis.output import FIGURE_SUFFIXES, check_destination, counted, iso, print_table, shown
from meltwatch.cli.stderr import Reporter
from meltwatch.config import Config
from meltwatch.errors import InputError, UsageError
from meltwatch.folders import printable
from meltwatch.volumes.batch import find_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Limits()
    add("paths", nargs="*", type=Path, metavar="PATH", help="a spool, JSON lines of messages, or a reprocessed table")
    add(
        "--reference",
        type=Path,
        nargs="+",
        action="append",
        required=True,
        metavar="PATH",
        help="files or folders of soundings (Wyoming, IGRA 2, Météo-France, BUFR), aircraft reports or 0 °C heights",
    )
    add(
        "--window-min",
        type=float,
        default=usual.window_min,
        metavar="N",
        help="furthest in time (default: %(default)g)",
    )
    add(
        "--distance-km",
        type=float,
        default=usual.distance_km,
        metavar="N",
        help="from the radar (default: %(default)g)",
    )
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--figure", type=Path, metavar="FILE", help="also draw the time series: a .png, .svg or .pdf name")


def run(args: argparse.Namespace) -> int:
    limits = Limits(args.window_min, args.distance_km)
    if not all(0 <= limit <= 100_000 for limit in limits):
        raise UsageError("--window-min and --distance-km must be between 0 and 100000")
    if args.figure:
        check_destination(args.figure, FIGURE_SUFFIXES)
    paths, reference_paths = _paths(args.paths, args.reference)
    with Reporter() as reporter:
        references = read_references(*reference_paths, on_problem=reporter.problem, on_progress=reporter.progress)
        if not references.layouts:
            if not reporter.problems:
                raise InputError(_some(reference_paths), "holds no reference")
            return reporter.exit_status
        files = find_files(without_spool_extras(paths), Config(), reporter.problem)
        answers = read_answers(files, reporter.problem, reporter.progress)
    if not answers:
        raise InputError(_some(paths), "no message could be read")

    result = evaluate(answers, references, limits)
    if args.json:
        print(result.model_dump_json(indent=2))
    else:
        _print_tables(result)
        print(*map(printable, _notes(result, references)), sep="\n")
    if args.figure:
        from meltwatch.analysis.figures.over_time import series_figure
        from meltwatch.analysis.figures.style import save

        save(lambda: series_figure(answers, references.points, limits), args.figure)
    if not result.overall.matched:
        reporter.problem(InputError(_some(reference_paths), _why_unmatched(answers, references, limits)))
    return reporter.exit_status


def _paths(paths: list[Path], references: list[list[Path]]) -> tuple[list[Path], list[Path]]:
    """Those of the messages and those of the references, also in `--reference CSV PATH...`."""
    if not paths:
        paths, references = references[-1][1:], [*references[:-1], references[-1][:1]]
    if not paths:
        raise UsageError("give the messages to evaluate: meltwatch evaluate PATH... --reference PATH...")
    return paths, [path for some in references for path in some]


def _some(paths: Sequence[Path | str]) -> str:
    return ", ".join(map(str, paths[:2])) + (f" and {len(paths) - 2} more" if len(paths) > 2 else "")


def _print_tables(result: Evaluation) -> None:
    radars = [*result.radars.items(), *([("all", result.overall)] if len(result.radars) > 1 else [])]
    headings = ("Radar", "Height", "Count", "Bias (m)", "RMSE (m)", "Correlation")
    rows = [
        _row(radar, name, errors, rate)
        for radar, scores in radars
        for name, errors, rate in (
            ("flh_m", scores.flh, [shown(scores.detection_rate, ".0%")]),
            ("best_estimate", scores.best_estimate, [""]),
        )
    ]
    print_table((*headings, "Detection rate", "In 2 sigmas"), rows, text_columns=2)
    if result.references_with_wet_bulb:
        print("\nAgainst the wet bulb's 0 °C height:")
        rows = [
            _row(radar, name, errors)
            for radar, scores in radars
            for name, errors in (("flh_m", scores.wet_bulb.flh), ("best_estimate", scores.wet_bulb.best_estimate))
        ]
        print_table((*headings, "In 2 sigmas"), rows, text_columns=2)
    print()


def _row(radar: str, name: str, errors: Errors, rate: Sequence[str] = ()) -> list[str]:
    values = shown(errors.bias_m, "+z.0f"), shown(errors.rmse_m, ".0f"), shown(errors.correlation, ".3f")
    return [radar, name, str(errors.count), *values, *rate, shown(errors.within_two_sigmas, ".0%")]


def _notes(result: Evaluation, references: References) -> Iterator[str]:
    scores = result.overall
    placed = result.references_without_position < result.references
    within = f"{result.window_min:g} min" + (f" and {result.distance_km:g} km" if placed else "")
    inputs = f"{counted(result.references, 'reference')}, {counted(result.volumes, 'volume')}"
    yield f"{inputs}, {counted(scores.matched, 'pair')} within {within}."
    if scores.matched:
        statuses = ", ".join(f"{count} {status}" for status, count in scores.statuses.items())
        yield f"In those pairs: {statuses}. Bias is radar minus reference."
    if result.references_without_position:
        yield f"References without a position, taken to be at the radar: {result.references_without_position}."
    if result.references_from_pressure_altitude:
        yield (
            f"References from an aircraft's pressure altitude: {result.references_from_pressure_altitude}. "
            "They are 8 m too high for each hPa by which the sea-level pressure was under 1013."
        )
    if references.rows_without_height:
        yield f"Rows without a height, left out: {references.rows_without_height}."
    if references.profiles_without_crossing:
        yield f"Profiles without a 0 °C crossing, left out: {references.profiles_without_crossing}."
    if scores.below_antenna:
        yield f"References under the antenna: {scores.below_antenna}. False alarms among them: {scores.false_alarms}."
    for one in references.layouts:
        yield ""
        yield f"{_some(one.files)}: {one.layout}"
        yield from (f"  {what}: {names}" for what, names in one.columns.items())


def _why_unmatched(answers: Sequence[Answer], references: References, limits: Limits) -> str:
    if not (points := references.points):
        return "no profile crosses 0 °C"
    return (
        f"no reference is within {limits.window_min:g} min and {limits.distance_km:g} km of a volume: references run "
        f"from {iso(points[0].time)} to {iso(points[-1].time)}, volumes from {iso(answers[0].time)} to "
        f"{iso(answers[-1].time)}"
    )
