"""Calling Py-ART, xradar and netCDF4 without their banners, or their warnings about a file's content."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()  # neither the warning filters nor libnetcdf are safe across threads


@contextmanager
def quietly() -> Iterator[None]:
    """Import and call these libraries inside this block. They are slow to import, so never at module level."""
    os.environ.setdefault("PYART_QUIET", "1")
    with _LOCK, warnings.catch_warnings():
        # A deprecation is let through, whatever its class: it is the only notice before a function goes.
        for about_content in (UserWarning, RuntimeWarning):
            warnings.filterwarnings("ignore", "(?is)(?!.*deprecat)", about_content)
        yield
