"""What every page has: the style, and a policy that lets nothing but our own script run."""

import base64
import hashlib
from html import escape
from importlib.resources import files

from meltwatch.folders import printable

_STYLE = files("meltwatch.daemon.monitoring.status_page").joinpath("style.css").read_text("utf-8")
_SCRIPT = files("meltwatch.daemon.monitoring.status_page").joinpath("refresh.js").read_text("utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'"
)


def document(title: str, main: str, *, refreshing: bool) -> str:
    """Both texts are HTML already."""
    reload = '<noscript><meta http-equiv="refresh" content="10"></noscript>' if refreshing else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
{reload}
<title>meltwatch: {title}</title><link rel="icon" href="data:,"><style>{_STYLE}</style></head>
<body><p id="lost" role="alert" hidden></p>
{main}
{f"<script>{_SCRIPT}</script>" if refreshing else ""}</body></html>
"""


def as_text(text: str) -> str:
    return escape(printable(text))
