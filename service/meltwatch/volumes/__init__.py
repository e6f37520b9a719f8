"""From files to whole volumes: which files belong together, loading them, and doing so for a batch."""
