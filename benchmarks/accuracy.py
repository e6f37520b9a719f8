"""Every accuracy figure, for `robust` and `paper` side by side: `python -m benchmarks.accuracy`."""

import argparse
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

from rich.console import Console
from rich.progress import track

from benchmarks import accuracy_figures as figures
from benchmarks import scenes
from benchmarks.accuracy_figures import Figures, Run
from benchmarks.real_cases import RADAR_DIR, RealCase, faults, read_cases, retrieve_case
from benchmarks.scenes import METHODS, Case

Section = tuple[str, list[Case], Callable[[Sequence[Run]], Figures]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=0, help="the first seed (default: 0; the method was tuned on 10000)"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="share of the simulated volumes to run (default: 1)")
    args = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    console = Console(stderr=True)
    with ProcessPoolExecutor() as pool:
        for title, cases, summarise in _sections(args.seed, args.scale):
            pending = pool.map(Case.answers, cases)
            answers = list(track(pending, title, len(cases), console=console, disable=not console.is_terminal))
            runs = ([Run(case, a[method]) for case, a in zip(cases, answers, strict=True)] for method in METHODS)
            _print(f"{title} (simulated)", [summarise(of_method) for of_method in runs])
        if not RADAR_DIR.is_dir():
            print(f"Real cases skipped: there is no {RADAR_DIR}")
            return
        real = read_cases()
        columns = [dict(pool.map(_real_row, real, [method] * len(real))) for method in METHODS]
        _print("Real case: model-labelled top / bottom", columns)


def _sections(first_seed: int, scale: float) -> list[Section]:
    def seeds(count: int) -> range:
        return range(first_seed, first_seed + max(round(count * scale), 1))

    fronts = [scenes.typical_front_case(seed) for seed in seeds(15)]
    fronts += [scenes.front_case(seed, radius_m) for radius_m in (100e3, 30e3) for seed in seeds(15)]
    return [
        ("Layers", [scenes.layer_case(seed) for seed in seeds(400)], figures.layers),
        ("No layer", [scenes.empty_case(seed) for seed in seeds(126)], figures.empties),
        ("Median FLH sigma", [c for seed in seeds(12) for c in scenes.handicapped_cases(seed)], figures.sigmas),
        ("A 600 m slope", fronts, figures.fronts),
        ("best_estimate", [case for seed in seeds(2) for case in scenes.falling_cases(seed)], figures.tracking),
    ]


def _real_row(case: RealCase, method: str) -> tuple[str, str]:
    messages = retrieve_case(case, method)
    label = case.expect if case.expect in ("none", "readable") else f"{case.flh_m:.0f} / {case.bottom_m:.0f} m"
    found = [(m.flh_m, "?" if m.bbt_m is None else m.flh_m - m.bbt_m) for m in messages if m.flh_m is not None]
    answer = f"{found[0][0]} / {found[0][1]} m" if len(found) == 1 else "declined"
    if case.series:
        answer = f"{len(found)} of {len(messages)} detected" + f", {answer}" * (len(found) == 1)
    optional = " (optional)" * (case.expect == "optional")
    return f"{case.folder.name}: {label}{optional}", answer + " **wrong**" * bool(faults(case, messages))


def _print(title: str, columns: Sequence[Figures]) -> None:
    """As Markdown, which reads well enough on a terminal and goes into the docs as it is."""
    rows = [(title, *METHODS), *((name, *(column[name] for column in columns)) for name in columns[0])]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    for row in rows:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)), "|")
    print(flush=True)


if __name__ == "__main__":
    main()
