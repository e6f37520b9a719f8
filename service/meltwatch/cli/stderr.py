"""What a command over many files says on stderr: each unusable input, and progress when a person is watching."""

import sys
from typing import Self

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

from meltwatch.errors import InputError
from meltwatch.folders import printable


class Reporter:
    """A context manager whose `problem` and `progress` are the callbacks of `batch.Batch`."""

    def __init__(self, *, streaming_stdout: bool = False) -> None:
        self.problems = 0
        self._tasks: dict[str, TaskID] = {}
        # Results that scroll by on the same terminal would tear the bar, and are progress enough.
        shown = sys.stderr.isatty() and not (streaming_stdout and sys.stdout.isatty())
        self._bar = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not shown,
        )

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    @property
    def exit_status(self) -> int:
        return 1 if self.problems else 0

    def problem(self, error: InputError) -> None:
        self.problems += 1
        print(f"meltwatch: {printable(str(error))}", file=sys.stderr)

    def progress(self, stage: str, done: int, total: int) -> None:
        if stage not in self._tasks:
            self._tasks[stage] = self._bar.add_task(stage)
        self._bar.update(self._tasks[stage], completed=done, total=total)
