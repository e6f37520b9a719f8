"""Arrays in, arrays out: no files, clock or logging."""
