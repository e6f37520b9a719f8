"""Temperature profiles from radiosondes and aircraft, and tables of 0 °C heights. `files.py` tells them apart."""
