"""Files and in-memory radars to plain sweeps. Each format is one module and one row of `files.FORMATS`."""

from meltwatch.readers.files import read_file
from meltwatch.readers.objects import from_object

__all__ = ["from_object", "read_file"]
