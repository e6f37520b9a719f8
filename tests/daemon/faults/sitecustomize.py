"""Faults at exact moments, for a daemon or worker that starts with this folder on its PYTHONPATH."""

import ctypes
import os
import signal
import sys
from pathlib import Path

if "DIE_AT_DISK_STEP" in os.environ:
    # "3 07:05:00": before the third sync or rename, counted from the staging of the volume of that time.
    last_step, time = os.environ["DIE_AT_DISK_STEP"].split()
    steps = []

    def fatal(function):
        def step(target, *rest):
            staged = Path(f"/proc/self/fd/{target}")
            if steps or (staged.is_file() and f"T{time}Z".encode() in staged.read_bytes()):
                steps.append(function)
            if len(steps) == int(last_step):
                os.kill(os.getpid(), signal.SIGKILL)
            return function(target, *rest)

        return step

    os.fsync, os.replace = fatal(os.fsync), fatal(os.replace)

if "SEGFAULT_AT_TILT" in os.environ:

    def crash_in_the_fit(frame, event, argument):
        if (
            event == "call"
            and frame.f_code.co_name == "process"
            and frame.f_globals["__name__"] == "meltwatch.pipeline"
        ):
            tilts_deg = [round(sweep.elevation_deg, 1) for sweep in frame.f_locals["volume"].sweeps]
            if float(os.environ["SEGFAULT_AT_TILT"]) in tilts_deg:
                ctypes.string_at(0)

    sys.settrace(crash_in_the_fit)

if "HANG_ONCE_IN" in os.environ:
    # "survey process": the first call of each, in whichever worker, as a first import does on a slow host.

    def hang(frame, event, argument):
        name = frame.f_code.co_name
        if name in os.environ["HANG_ONCE_IN"].split() and frame.f_globals["__name__"].startswith("meltwatch."):
            mark = Path(os.environ["HANG_MARKS"], name)
            if not mark.exists():
                mark.touch()
                signal.pause()

    if sys.argv[0] == "-c":
        sys.settrace(hang)

if "HANG_ON_FILE" in os.environ:

    def hang_on_opening(event, arguments):
        if event == "open" and str(arguments[0]).endswith(os.environ["HANG_ON_FILE"]):
            signal.pause()

    sys.addaudithook(hang_on_opening)

if "CLOCK_STEP_FILE" in os.environ:
    import time as clock

    true_time = clock.time
    clock.time = lambda: true_time() + int(Path(os.environ["CLOCK_STEP_FILE"]).read_text())
