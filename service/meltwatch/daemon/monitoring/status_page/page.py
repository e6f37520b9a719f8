"""The page's layout: a verdict, then each radar, then the problem files."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby

from meltwatch.daemon.monitoring.status import RadarStatus, Snapshot
from meltwatch.daemon.monitoring.status_page import phrases
from meltwatch.daemon.monitoring.status_page.calibration import NAMES, calibration_facts
from meltwatch.daemon.monitoring.status_page.curves_chart import curves_chart
from meltwatch.daemon.monitoring.status_page.document import as_text, document
from meltwatch.daemon.monitoring.status_page.history_chart import history_chart
from meltwatch.daemon.monitoring.status_page.outcomes import Outcome, cycles_link, outcomes
from meltwatch.daemon.state.records import Problem

_MOST_WITHOUT_TILES = 2  # cards that fit on one screen
_RECENT_S = 3600
_MOST_NAMED = 3  # radars in one note of the top bar
_MOST_PATHS = 10
_MOST_TIMES = 12  # in one row; more are given as a span


def render(snapshot: Snapshot) -> str:
    now_s, radars = snapshot.now_s, snapshot.radars
    level, verdict, details = _verdict(snapshot)
    cards = "".join(_card(radar, snapshot) for radar in radars)
    cards = cards or '<p class="panel nothing">No radar yet. Each appears with its first file.</p>'
    others = _unreadable_paths(snapshot) + _other_problems(snapshot)
    if len(radars) > _MOST_WITHOUT_TILES:
        body = f"<nav>{''.join(_tile(radar, now_s) for radar in radars)}</nav>{others}{cards}"
    else:
        body = cards + others
    now = datetime.fromtimestamp(now_s, UTC)
    main = f"""<main class="{"single" if len(radars) == 1 else "several"}">
<header class="{level}"><h1>meltwatch</h1><strong>{verdict}</strong>
<span>{"<br>".join(map(as_text, details))}</span><time>{now:%Y-%m-%d %H:%M:%S} UTC</time></header>
{body}
<footer>{_footer(snapshot)}</footer></main>"""
    return document(verdict, main, refreshing=True)


def _verdict(snapshot: Snapshot) -> tuple[str, str, Sequence[str]]:
    """Dry weather is no fault, so the radars' answers play no part: only their age does."""
    if not snapshot.ready:
        return "fault", "Not ready", snapshot.not_ready
    now_s = snapshot.now_s
    watched = [radar for radar in snapshot.radars if radar.expected or now_s - (radar.last_input_s or 0) < _RECENT_S]
    watched = watched or list(snapshot.radars)  # a stray file from long ago matters only if nothing else has come
    silent = sum(phrases.state_of(radar, now_s) in ("stale", "waiting") for radar in watched)
    problems = sum(now_s - problem.time_s < _RECENT_S for problem in snapshot.problems)
    notes = [f"{silent} of {phrases.count(len(snapshot.radars), 'radar')} without recent data"] if silent else []
    notes += _radar_notes(watched, now_s)
    if snapshot.unreadable_paths:
        notes.append(f"{phrases.count(len(snapshot.unreadable_paths), 'path')} cannot be read")
    notes += ["problem files in the last hour"] if problems else []
    notes += [] if snapshot.watcher_alive else ["no file events: relying on rescans"]
    if snapshot.config_refusal:
        notes.append(f"the configuration was not reloaded: {snapshot.config_refusal}")
    if snapshot.keys_needing_restart:
        notes.append(f"restart to apply {', '.join(snapshot.keys_needing_restart)}")
    if notes:
        return "warning", "Needs a look", [" · ".join(notes)]
    return ("good", "All is well", []) if snapshot.radars else ("idle", "Waiting for files", [])


def _radar_notes(radars: Sequence[RadarStatus], now_s: float) -> Iterator[str]:
    since_s = now_s - _RECENT_S
    troubles = {
        "cycles missed in the last hour": [r for r in radars if any(c.noted_s > since_s for c in r.missed)],
        "a volume dated in the future": [r for r in radars if r.ahead and r.ahead.published_s > since_s],
        **{f"{name} has drifted": [r for r in radars if measure in r.drifting] for measure, name in NAMES.items()},
    }
    for trouble, found in troubles.items():
        if found:
            names = ", ".join(r.id for r in found) if len(found) <= _MOST_NAMED else f"{len(found)} radars"
            yield f"{names}: {trouble}"


def _footer(snapshot: Snapshot) -> str:
    facts = (
        "Heights in metres above sea level, ± one sigma",
        f"backlog: {phrases.count(snapshot.backlog_files, 'file')}, "
        f"{phrases.count(snapshot.backlog_volumes, 'volume')}",
        f"{phrases.count(snapshot.open_volumes, 'volume')} awaiting sweeps",
        f"{snapshot.spool_pending} unpublished",
        phrases.count(snapshot.workers, "worker"),
        f"up {phrases.duration(snapshot.now_s - snapshot.started_s)}",
        f"version {as_text(snapshot.version)}",
    )
    return " · ".join(facts)


def _headline(radar: RadarStatus, now_s: float) -> str:
    """What rainfall correction is being told, and how old that is."""
    message = radar.message
    best = message.best_estimate if message else None
    height = f"<b>{best.flh_m}</b> <small>± {best.flh_sigma_m} m</small>" if best else "—"
    age = phrases.age(message.time.timestamp(), now_s) if message else ""
    return (
        f'<h2>{as_text(radar.id)}</h2><p class="height">{height}</p>'
        f'<p class="state"><b>{phrases.STATES[phrases.state_of(radar, now_s)]}</b> <span>{age}</span></p>'
    )


def _tile(radar: RadarStatus, now_s: float) -> str:
    state = phrases.state_of(radar, now_s)
    return f'<a class="panel is-{state}" href="#radar-{as_text(radar.id)}">{_headline(radar, now_s)}</a>'


def _card(radar: RadarStatus, snapshot: Snapshot) -> str:
    now_s = snapshot.now_s
    facts = "".join(f"<dt>{name}</dt><dd>{value}</dd>" for name, value in _facts(radar, now_s))
    hover = len(snapshot.radars) <= _MOST_WITHOUT_TILES  # a note for each cycle of a whole network is megabytes
    problems = [problem for problem in snapshot.problems if problem.radar == radar.id]
    return (
        f'<section class="panel radar is-{phrases.state_of(radar, now_s)}" id="radar-{as_text(radar.id)}">'
        f'<div class="answer">{_headline(radar, now_s)}<dl>{facts}</dl></div>'
        f"{history_chart(radar, now_s, hover=hover)}{curves_chart(radar)}{_without_height(radar, now_s)}"
        f"{_problem_list('Recent problem files', problems, now_s)}</section>"
    )


def _facts(radar: RadarStatus, now_s: float) -> Iterator[tuple[str, str]]:
    if message := radar.message:
        time_s, best, fit = message.time.timestamp(), message.best_estimate, message.fit
        yield "Volume", phrases.clock(time_s, now_s)
        if message.flh_m is None:
            yield "Result", phrases.refusal(message)
        else:
            yield "Layer top", phrases.metres(message.flh_m, message.flh_sigma_m)
            yield "Thickness", phrases.metres(message.bbt_m, message.bbt_sigma_m)
        if best and best.source == "persistence":
            yield "Last detected", phrases.age(time_s - best.age_s, now_s)
        if fit and fit.correlation is not None:
            yield "Correlation", f"{fit.correlation:.2f}"
        if radar.model_flh_m is not None:
            yield "Model 0 °C", f"{radar.model_flh_m:.0f} m"
        if caveats := [
            *map(phrases.spoken, fit.flags if fit else ()),
            *([] if message.complete else ["sweeps missing"]),
        ]:
            yield "Caveats", ", ".join(caveats)
    yield "Last file", "none yet" if radar.last_input_s is None else phrases.age(radar.last_input_s, now_s)
    if (ahead := radar.ahead) and now_s - ahead.published_s < _RECENT_S:
        lead = phrases.duration(ahead.time_s - ahead.published_s)
        yield "Clock", f'<b class="drifting">a volume came dated {lead} ahead</b>'
    if not radar.expected:
        yield "Alerts", "<small>off: unlisted, and not yet regular</small>"
    if radar.message:
        yield from calibration_facts(radar, now_s)


def _without_height(radar: RadarStatus, now_s: float) -> str:
    """A row for each run of cycles that had the same cause."""
    runs = groupby(outcomes(radar.history, radar.missed), key=lambda cycle: (cycle.status, cycle.cause))
    rows = "".join(
        f'<li><span>{_times(radar.id, list(run), now_s)}</span><span class="key {status}">{phrases.spoken(status)}'
        f"</span><span>{as_text(cause)}</span></li>"
        for (status, cause), run in runs
        if status != "detected"
    )
    title = "Cycles without a height" if rows else "No recent cycle without a height"
    link = f'<a href="{cycles_link(radar.id)}">Past cycles</a>'
    listed = f'<ul id="cycles-{as_text(radar.id)}">{rows}</ul>' if rows else ""
    return f'<div class="cycles"><h3>{title} {link}</h3>{listed}</div>' if radar.history or radar.missed else ""


def _times(radar: str, run: Sequence[Outcome], now_s: float) -> str:
    oldest_s, newest_s = run[-1].time_s, run[0].time_s
    text = ", ".join(phrases.time_of_day(cycle.time_s) for cycle in reversed(run))
    if len(run) > _MOST_TIMES:
        text = f"{phrases.time_of_day(oldest_s)} to {phrases.time_of_day(newest_s)} ({len(run)} cycles)"
    return f'<a href="{cycles_link(radar, newest_s)}">{phrases.day(oldest_s, now_s)}{text}</a>'


def _unreadable_paths(snapshot: Snapshot) -> str:
    paths = snapshot.unreadable_paths[:_MOST_PATHS]
    rows = "".join(f"<li><span>now</span><code>{as_text(p)}</code><span>{as_text(why)}</span></li>" for p, why in paths)
    title = "Paths that cannot be read: files in them are not seen"
    return (
        f'<section class="panel"><div class="problems"><h3>{title}</h3><ul>{rows}</ul></div></section>' if rows else ""
    )


def _other_problems(snapshot: Snapshot) -> str:
    """A file that could not be read names no radar."""
    shown = {radar.id for radar in snapshot.radars}
    if others := [problem for problem in snapshot.problems if problem.radar not in shown]:
        title = "Recent problem files, radar unknown"
        return f'<section class="panel">{_problem_list(title, others, snapshot.now_s)}</section>'
    return "" if snapshot.problems else '<p class="panel quiet">No problem files.</p>'


def _problem_list(title: str, problems: Sequence[Problem], now_s: float) -> str:
    rows = "".join(
        f"<li><span>{phrases.age(problem.time_s, now_s)}</span>"
        f"<code>{as_text(problem.name)}</code><span>{as_text(problem.cause)}</span></li>"
        for problem in problems
    )
    return f'<div class="problems"><h3>{title}</h3><ul>{rows}</ul></div>' if rows else ""
