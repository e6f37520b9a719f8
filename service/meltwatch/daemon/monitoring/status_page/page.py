"""The page's layout: a verdict, then each radar, then the problem files."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from importlib.resources import files

from meltwatch.daemon.monitoring.status import RadarStatus, Snapshot
from meltwatch.daemon.monitoring.status_page import phrases
from meltwatch.daemon.monitoring.status_page.curves_chart import curves_chart
from meltwatch.daemon.monitoring.status_page.history_chart import history_chart
from meltwatch.daemon.state.records import Problem
from meltwatch.folders import printable

_STYLE = files("meltwatch.daemon.monitoring.status_page").joinpath("style.css").read_text("utf-8")
_SCRIPT = files("meltwatch.daemon.monitoring.status_page").joinpath("refresh.js").read_text("utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'"
)
_MOST_WITHOUT_TILES = 2  # cards that fit on one screen
_RECENT_PROBLEM_S = 3600


def render(snapshot: Snapshot) -> str:
    now_s, radars = snapshot.now_s, snapshot.radars
    level, verdict, details = _verdict(snapshot)
    cards = "".join(_card(radar, snapshot) for radar in radars)
    cards = cards or '<p class="panel nothing">No radar yet. Each appears with its first file.</p>'
    others = _other_problems(snapshot)
    if len(radars) > _MOST_WITHOUT_TILES:
        body = f"<nav>{''.join(_tile(radar, now_s) for radar in radars)}</nav>{others}{cards}"
    else:
        body = cards + others
    now = datetime.fromtimestamp(now_s, UTC)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<noscript><meta http-equiv="refresh" content="10"></noscript>
<title>meltwatch: {verdict}</title><link rel="icon" href="data:,"><style>{_STYLE}</style></head>
<body><p id="lost" role="alert" hidden></p>
<main class="{"single" if len(radars) == 1 else "several"}">
<header class="{level}"><h1>meltwatch</h1><strong>{verdict}</strong>
<span>{"<br>".join(map(_text, details))}</span><time>{now:%Y-%m-%d %H:%M:%S} UTC</time></header>
{body}
<footer>{_footer(snapshot)}</footer></main>
<script>{_SCRIPT}</script></body></html>
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _verdict(snapshot: Snapshot) -> tuple[str, str, Sequence[str]]:
    """Dry weather is no fault, so the radars' answers play no part: only their age does."""
    if not snapshot.ready:
        return "fault", "Not ready", snapshot.not_ready
    now_s = snapshot.now_s
    silent = sum(phrases.state_of(radar, now_s) in ("stale", "waiting") for radar in snapshot.radars)
    problems = sum(now_s - problem.time_s < _RECENT_PROBLEM_S for problem in snapshot.problems)
    notes = [f"{silent} of {phrases.count(len(snapshot.radars), 'radar')} without recent data"] if silent else []
    notes += ["problem files in the last hour"] if problems else []
    notes += [] if snapshot.watcher_alive else ["no file events: relying on rescans"]
    if snapshot.config_refusal:
        notes.append(f"the configuration was not reloaded: {snapshot.config_refusal}")
    if snapshot.keys_needing_restart:
        notes.append(f"restart to apply {', '.join(snapshot.keys_needing_restart)}")
    if notes:
        return "warning", "Needs a look", [" · ".join(notes)]
    return ("good", "All is well", []) if snapshot.radars else ("idle", "Waiting for files", [])


def _footer(snapshot: Snapshot) -> str:
    facts = (
        "Heights in metres above sea level, ± one sigma",
        f"backlog: {phrases.count(snapshot.backlog_files, 'file')}, "
        f"{phrases.count(snapshot.backlog_volumes, 'volume')}",
        f"{phrases.count(snapshot.open_volumes, 'volume')} awaiting sweeps",
        f"{snapshot.spool_pending} unpublished",
        phrases.count(snapshot.workers, "worker"),
        f"up {phrases.duration(snapshot.now_s - snapshot.started_s)}",
        f"version {_text(snapshot.version)}",
    )
    return " · ".join(facts)


def _headline(radar: RadarStatus, now_s: float) -> str:
    """What rainfall correction is being told, and how old that is."""
    message = radar.message
    best = message.best_estimate if message else None
    height = f"<b>{best.flh_m}</b> <small>± {best.flh_sigma_m} m</small>" if best else "—"
    age = phrases.age(message.time.timestamp(), now_s) if message else ""
    return (
        f'<h2>{_text(radar.id)}</h2><p class="height">{height}</p>'
        f'<p class="state"><b>{phrases.STATES[phrases.state_of(radar, now_s)]}</b> <span>{age}</span></p>'
    )


def _tile(radar: RadarStatus, now_s: float) -> str:
    state = phrases.state_of(radar, now_s)
    return f'<a class="panel is-{state}" href="#radar-{_text(radar.id)}">{_headline(radar, now_s)}</a>'


def _card(radar: RadarStatus, snapshot: Snapshot) -> str:
    now_s = snapshot.now_s
    facts = "".join(f"<dt>{name}</dt><dd>{value}</dd>" for name, value in _facts(radar, now_s))
    problems = [problem for problem in snapshot.problems if problem.radar == radar.id]
    return (
        f'<section class="panel radar is-{phrases.state_of(radar, now_s)}" id="radar-{_text(radar.id)}">'
        f'<div class="answer">{_headline(radar, now_s)}<dl>{facts}</dl></div>'
        f"{history_chart(radar, now_s)}{curves_chart(radar)}"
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
        f"<code>{_text(problem.name)}</code><span>{_text(problem.cause)}</span></li>"
        for problem in problems
    )
    return f'<div class="problems"><h3>{title}</h3><ul>{rows}</ul></div>' if rows else ""
