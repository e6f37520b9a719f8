"""One module for each radar file format, with `read(content) -> Volume` and a row in `files.FORMATS`."""
