"""Asking the daemon's HTTP route for a message."""

import http.client
import urllib.error
import urllib.request
from datetime import datetime
from http import HTTPStatus
from urllib.parse import urlencode

from pydantic import ValidationError

from meltwatch.errors import InputError, UsageError
from meltwatch.folders import printable
from meltwatch.message import Message

_TIMEOUT_S = 10.0
_MAX_REPLY_BYTES = 2**20


def ask(url: str, radar: str, time: datetime, max_age_s: float, tolerance_s: float) -> Message | None:
    if not url.lower().startswith(("http://", "https://")):
        raise UsageError(f"source should be a spool folder or an http:// or https:// URL, not {url!r}")
    query = {"radar": radar, "time": time.isoformat(), "max_age_s": max_age_s, "tolerance_s": tolerance_s}
    try:
        status, content_type, body = _get(f"{url.rstrip('/')}/lookup?{urlencode(query)}")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(url, printable(f"no answer: {getattr(error, 'reason', error)}")) from None
    if status == HTTPStatus.NOT_FOUND:
        if content_type == "application/json":
            return None
        raise InputError(url, "has no route /lookup: give the daemon's own address, and upgrade it if it is older")
    if status != HTTPStatus.OK:
        raise InputError(url, printable(f"answered {status}: {body[:200].decode(errors='replace').strip()}"))
    try:
        return Message.model_validate_json(body)
    except ValidationError:
        raise InputError(url, "its answer is not a meltwatch message") from None


def _get(url: str) -> tuple[int, str, bytes]:
    try:
        response = urllib.request.urlopen(url, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.headers.get_content_type(), response.read(_MAX_REPLY_BYTES)
