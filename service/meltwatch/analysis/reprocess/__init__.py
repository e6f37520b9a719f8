"""An archive into one table. What is known so far lives on disk, so a run can stop anywhere and holds little."""
