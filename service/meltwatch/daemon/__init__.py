"""`meltwatch run`: watcher -> intake -> assembler -> workers -> publisher -> spool, with `service` as the one loop."""
