"""The status page: one HTML document that needs nothing but the daemon."""

from meltwatch.daemon.status_page.page import render

__all__ = ["render"]
