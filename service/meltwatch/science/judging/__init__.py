"""Whether a fitted dip is a melting layer, and, where none is, what the volume rules out."""
