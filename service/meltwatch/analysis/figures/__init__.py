"""The kinds of figure in Tabary et al. (2006). They are drawn without pyplot, so no display is needed."""
