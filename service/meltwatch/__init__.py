"""Freezing-level height and bright-band thickness from dual-polarisation weather radar."""
