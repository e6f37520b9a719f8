"""Worker processes that the parent can kill: the pool, and the loop in each child. Nothing here knows of radars."""
