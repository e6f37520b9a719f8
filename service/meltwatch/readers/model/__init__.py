"""Weather models' 0 °C heights, from text, GRIB and CSV."""
