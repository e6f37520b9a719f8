"""What people call a column of heights, best first."""

ZERO_HEIGHT_NAMES = (
    *("iso0", "iso0 height", "iso0 altitude", "freezing level", "freezing level height", "flh", "0C height"),
    *("zero degree level", "isotherme 0", "isotherme 0C", "height 0C", "zero height", "h0"),
)
PLAIN_HEIGHT_NAMES = ("height", "altitude", "hauteur", "Höhe")
LEVEL_HEIGHT_NAMES = (*PLAIN_HEIGHT_NAMES, "alt", "geopotential height", "hght", "gph", "elevation", "geop")
