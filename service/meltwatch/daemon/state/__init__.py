"""What survives a restart: the SQLite file, and the records in it. Every stage may use it."""
