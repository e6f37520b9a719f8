"""systemd's notification protocol: one datagram a message, to the socket that NOTIFY_SOCKET names."""

import os
import socket
import time
from collections.abc import Mapping

from meltwatch.daemon import log


class Notifier:
    """Does nothing unless a service manager asked for it."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        period_us = environment.get("WATCHDOG_USEC", "")
        for_us = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_interval_s = int(period_us) / 4e6 if period_us.isdecimal() and int(period_us) and for_us else None
        self._fed_s = float("-inf")
        self._trouble = log.Condition("cannot notify the service manager", "the service manager is reachable again")

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        """Follow it with `ready`, whatever the outcome."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self) -> None:
        """Call this from the main loop only: its silence is how a stuck loop gets restarted."""
        if self.watchdog_interval_s and time.monotonic() >= self._fed_s + self.watchdog_interval_s:
            self._fed_s = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(text.encode(), self._address)
        except OSError as error:
            self._trouble.fail(error.strerror or str(error))
        else:
            self._trouble.clear()
