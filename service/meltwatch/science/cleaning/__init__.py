"""Gate by gate, within a sweep: noise, texture, calibration, and which echoes are precipitation."""
