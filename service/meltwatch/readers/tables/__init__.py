"""CSV as people save it: the file, and the numbers and times in its cells."""
