"""The third stage: having a worker process a volume, and putting the result in the spool exactly once."""
