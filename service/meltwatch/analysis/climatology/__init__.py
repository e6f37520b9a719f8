"""A site's melting layer from many vertical profiles (section 2 of Tabary et al. 2006)."""
