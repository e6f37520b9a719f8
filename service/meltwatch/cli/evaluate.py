"""`meltwatch evaluate`: messages against independent 0 °C heights."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from meltwatch.analysis.answers import Answer, read_answers, without_spool_extras
from meltwatch.analysis.evaluation.references import References, read_references
from meltwatch.analysis.evaluation.scores import Evaluation, Limits, evaluate
from meltwatch.analysis.output import FIGURE_SUFFIXES, check_destination, counted, iso, print_table, shown
from meltwatch.cli.stderr import Reporter
from meltwatch.config import Config
from meltwatch.errors import InputError, UsageError
from meltwatch.volumes.batch import find_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Limits()
    add("paths", nargs="+", type=Path, metavar="PATH", help="a spool, JSON lines of messages, or a reprocessed table")
    add("--reference", type=Path, required=True, metavar="CSV", help="0 °C heights, or temperature profiles")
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
    references = read_references(args.reference)
    with Reporter() as reporter:
        files = find_files(without_spool_extras(args.paths), Config(), reporter.problem)
        answers = read_answers(files, reporter.problem, reporter.progress)
    if not answers:
        raise InputError(", ".join(map(str, args.paths)), "no message could be read")

    result = evaluate(answers, references, limits)
    if args.json:
        print(result.model_dump_json(indent=2))
    else:
        headings = ("Radar", "Height", "Count", "Bias (m)", "RMSE (m)", "Correlation", "Detection rate")
        print_table(headings, _rows(result), text_columns=2)
        print(*_notes(result, references), sep="\n")
    if args.figure:
        from meltwatch.analysis.figures.over_time import series_figure
        from meltwatch.analysis.figures.style import save

        save(lambda: series_figure(answers, references.points, limits), args.figure)
    if not result.overall.matched:
        reporter.problem(InputError(str(args.reference), _why_unmatched(answers, references, limits)))
    return reporter.exit_status


def _rows(result: Evaluation) -> Iterator[list[str]]:
    overall = [("all", result.overall)] if len(result.radars) > 1 else []
    for radar, scores in [*result.radars.items(), *overall]:
        for name, errors, rate in (
            ("flh_m", scores.flh, shown(scores.detection_rate, ".0%")),
            ("best_estimate", scores.best_estimate, ""),
        ):
            values = shown(errors.bias_m, "+z.0f"), shown(errors.rmse_m, ".0f"), shown(errors.correlation, ".3f")
            yield [radar, name, str(errors.count), *values, rate]


def _notes(result: Evaluation, references: References) -> Iterator[str]:
    scores = result.overall
    placed = result.references_without_position < result.references
    within = f"{result.window_min:g} min" + (f" and {result.distance_km:g} km" if placed else "")
    inputs = f"{counted(result.references, 'reference')}, {counted(result.volumes, 'volume')}"
    yield f"\n{inputs}, {counted(scores.matched, 'pair')} within {within}."
    if scores.matched:
        statuses = ", ".join(f"{count} {status}" for status, count in scores.statuses.items())
        yield f"In those pairs: {statuses}. Bias is radar minus reference."
    if result.references_without_position:
        yield f"References without a position, taken to be at the radar: {result.references_without_position}."
    if references.unusable:
        what = "Rows without a height" if references.kind == "heights" else "Profiles without a 0 °C crossing"
        yield f"{what}, left out: {references.unusable}."
    if scores.below_antenna:
        yield f"References under the antenna: {scores.below_antenna}. False alarms among them: {scores.false_alarms}."


def _why_unmatched(answers: Sequence[Answer], references: References, limits: Limits) -> str:
    if not (points := references.points):
        return "no profile crosses 0 °C"
    return (
        f"no reference is within {limits.window_min:g} min and {limits.distance_km:g} km of a volume: references run "
        f"from {iso(points[0].time)} to {iso(points[-1].time)}, volumes from {iso(answers[0].time)} to "
        f"{iso(answers[-1].time)}"
    )
