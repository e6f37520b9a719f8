"""Messages with chosen heights."""

from dataclasses import asdict, replace

from meltwatch.message import BestEstimate, Message, Radar
from meltwatch.simulation.scanner import TRAPPES
from tests.daemon import feed


def message(cycle, flh_m, *, revision=1, best_m=None, **site):
    best = BestEstimate(flh_m=best_m, bbt_m=None, flh_sigma_m=50, source="persistence", age_s=0) if best_m else None
    found = {"status": "detected", "flh_m": flh_m, "bbt_m": 500, "flh_sigma_m": 40, "bbt_sigma_m": 60}
    return Message(
        radar=Radar(**asdict(replace(TRAPPES, **site))),
        time=feed.time_of(cycle),
        revision=revision,
        best_estimate=best,
        **({"status": "no_melting_layer", "reason": "no_dip"} if flh_m is None else found),
    )


def json_lines(path, messages):
    path.write_text("".join(each.model_dump_json() + "\n" for each in messages))
    return path
