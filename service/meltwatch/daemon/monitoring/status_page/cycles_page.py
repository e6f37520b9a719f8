"""One day of one radar's cycles: each with its time, its status and its cause."""

from datetime import UTC, datetime

from meltwatch.config.sections import DAY_S
from meltwatch.daemon.monitoring.past import Span
from meltwatch.daemon.monitoring.status import Snapshot
from meltwatch.daemon.monitoring.status_page import phrases
from meltwatch.daemon.monitoring.status_page.document import as_text, document
from meltwatch.daemon.monitoring.status_page.outcomes import Outcome, cycles_link, outcomes

MARGIN_S = 900  # the cycle that is asked for is the nearest within this time, even on another day

_HEAD = "<tr><th>Time, UTC<th>Status<th>Layer top<th>Best estimate<th>Cause</tr>"


def day_of(time_s: float) -> float:
    return time_s - time_s % DAY_S


def newest_s(radar: str, snapshot: Snapshot) -> float:
    """Now; but for a radar whose data is old, its last cycle."""
    for status in snapshot.radars:
        times_s = [cycle.time_s for cycle in status.history[-1:]] + [cycle.time_s for cycle in status.missed[-1:]]
        if status.id.lower() == radar.lower() and times_s:
            return max(times_s) if max(times_s) < snapshot.now_s - DAY_S else max(snapshot.now_s, *times_s)
    return snapshot.now_s


def render(span: Span, day_s: float, asked_s: float | None, snapshot: Snapshot) -> str:
    radar, day = as_text(span.radar), f"{datetime.fromtimestamp(day_s, UTC):%Y-%m-%d}"
    cycles = outcomes(span.published, span.missed, span.unpublished_s)
    asked, answer = None, ""
    if asked_s is not None:
        near = (cycle for cycle in cycles if abs(cycle.time_s - asked_s) <= MARGIN_S)
        asked = min(near, key=lambda cycle: abs(cycle.time_s - asked_s), default=None)
        answer = f'<p class="panel" id="answer">{_answer(asked, asked_s, snapshot.now_s)}</p>'
    rows = "".join(_row(cycle, cycle is asked) for cycle in cycles if day_of(cycle.time_s) == day_s)
    table = f"<table>{_HEAD}{rows}</table>" if rows else '<p class="nothing">No cycle of this day is on record.</p>'
    time_s = max(day_s, DAY_S) + DAY_S / 2 if asked_s is None else asked_s
    main = f"""<main class="past">
<header><h1><a href="./">meltwatch</a></h1><strong>{radar}, {day}</strong>
<a href="{cycles_link(span.radar, time_s - DAY_S)}">Day before</a>
<a href="{cycles_link(span.radar, time_s + DAY_S)}">Day after</a>
<form action="cycles"><input type="hidden" name="radar" value="{radar}">
<label>Time, UTC <input name="time" placeholder="14:05 or {day} 14:05" size="26" required></label>
<button>Show</button></form></header>
{answer}<section class="panel">{table}</section></main>"""
    return document(f"{radar}, {day}", main, refreshing=False)


def _answer(cycle: Outcome | None, asked_s: float, now_s: float) -> str:
    if cycle is None:
        why = "That is still to come." if asked_s > now_s else "No file had come yet, or its record has expired."
        return f"No cycle near {phrases.clock(asked_s, now_s)} is on record. {why}"
    words = [f'<b class="{cycle.status}">{phrases.clock(cycle.time_s, now_s)}: {phrases.spoken(cycle.status)}.</b>']
    words += [f"The layer's top was at {cycle.point.flh_m} m."] if cycle.point and cycle.point.flh_m is not None else []
    words.append(as_text(cycle.cause))
    if cycle.point:
        best_m = cycle.point.best_flh_m
        words.append("There was no best estimate." if best_m is None else f"The best estimate was {best_m} m.")
    return " ".join(filter(None, words))


def _row(cycle: Outcome, asked: bool) -> str:
    heights_m = (cycle.point.flh_m, cycle.point.best_flh_m) if cycle.point else (None, None)
    heights = "".join(f"<td>{'—' if height_m is None else f'{height_m} m'}" for height_m in heights_m)
    return (
        f"""<tr{' class="asked"' if asked else ""}><td>{phrases.time_of_day(cycle.time_s)}"""
        f'<td><span class="key {cycle.status}">{phrases.spoken(cycle.status)}</span>{heights}'
        f"<td>{as_text(cycle.cause)}</tr>"
    )
