"""From cleaned sweeps to a judged layer: averaging, the grid search, refinement, and the evidence for it."""
