"""Offline tools on the daemon's pipeline: climatology, figures, evaluation and archive reprocessing."""
