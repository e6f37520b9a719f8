"""The status page: one HTML document that needs nothing but the daemon."""

from meltwatch.daemon.monitoring.status_page.page import render

__all__ = ["render"]
