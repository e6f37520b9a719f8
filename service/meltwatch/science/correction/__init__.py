"""The vertical profile of reflectivity (VPR): fitting it to the tilts, and taking it out of each gate."""
