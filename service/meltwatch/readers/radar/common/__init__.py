"""What several radar formats need: containers, the libraries' data models, and building checked sweeps."""
