"""Bytes that we did not write, to plain values. A folder for each kind of input; what all kinds need is on top."""
