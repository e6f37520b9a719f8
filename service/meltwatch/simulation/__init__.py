"""Simulated volumes with a known melting layer, and their file writers."""
