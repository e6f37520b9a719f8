"""From cleaned sweeps to fitted dips: averaging, the grid search and refinement."""
