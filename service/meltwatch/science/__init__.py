"""Arrays in, arrays out: no files, clock or logging. The beam, the layer and the two methods are on top."""
