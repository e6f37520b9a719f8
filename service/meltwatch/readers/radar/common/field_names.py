"""Which field of a sweep is which moment, and which is the best where it has several."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from meltwatch.radar import UNCORRECTED, Quantity
from meltwatch.readers.scalars import text

# Best first, in any case. The vertical channel (DBZV, SNRV) is never taken for the horizontal one.
_CORRECTED: Mapping[Quantity, str] = {
    "DBZH": "DBZH DBZ reflectivity reflectivity_horizontal equivalent_reflectivity_factor REF ZH "
    "corrected_reflectivity DBZHC DBZC",
    "RHOHV": "RHOHV cross_correlation_ratio cross_correlation_ratio_hv copol_correlation_coeff copol_coeff RHO "
    "corrected_cross_correlation_ratio",
    "ZDR": "ZDR differential_reflectivity log_differential_reflectivity_hv corrected_differential_reflectivity ZDRC",
    # The phase is used for its texture, which smoothing takes away.
    "PHIDP": "PHIDP differential_phase differential_phase_hv PHI UPHIDP uncorrected_differential_phase "
    "uncorrected_unfiltered_differential_phase uPhiDPu corrected_differential_phase",
    "SNRH": "SNRHC SNRH SNR signal_to_noise_ratio signal_to_noise_ratio_hh signal_to_noise_ratio_copolar_h",
    "SIGMA": "SIGMA",
}
_UNCORRECTED: Mapping[Quantity, str] = {
    "DBZH": "TH DBTH DBT total_power total_power_horizontal unfiltered_reflectivity uncorrected_reflectivity UH dBuZ "
    "DBZ_TOT",
    "RHOHV": "URHOHV uncorrected_cross_correlation_ratio RhoHVu RHOHV_NNC",
    "ZDR": "UZDR uncorrected_differential_reflectivity unfiltered_differential_reflectivity ZDRu",
}

# Universal Format's, which converters carry over to other formats.
TWO_LETTER_NAMES = {
    "DZ": "DBZH", "CZ": "corrected_reflectivity", "ZE": "DBZC", "ZT": "TH", "UZ": "DBT", "RH": "RHOHV",
    "ZD": "ZDR", "DR": "corrected_differential_reflectivity", "CD": "ZDRC", "PH": "PHIDP", "SN": "SNRH",
}  # fmt: skip

# CfRadial 1's and CfRadial 2's, less any "radar_" or "corrected_" in front.
_STANDARD_NAMES: Mapping[str, Quantity] = {
    "equivalent_reflectivity_factor": "DBZH",
    "equivalent_reflectivity_factor_h": "DBZH",
    "cross_correlation_ratio_hv": "RHOHV",
    "correlation_coefficient_hv": "RHOHV",
    "log_differential_reflectivity_hv": "ZDR",
    "differential_reflectivity_hv": "ZDR",
    "differential_phase_hv": "PHIDP",
    "signal_to_noise_ratio": "SNRH",
    "signal_to_noise_ratio_h": "SNRH",
    "signal_to_noise_ratio_co_polar_h": "SNRH",
    "signal_noise_ratio_h": "SNRH",
}
# Writers give one standard name to both channels, and to a moment before and after its filters.
_LOOKS_VERTICAL = re.compile(r"(?i)(?<!h)v[cx]?$|_v+_|vertical|clut|noise_|xpol")
_LOOKS_UNCORRECTED = re.compile(r"(?i)^u|tot|raw|uncorr|unfilt")
_BY_STANDARD_NAME = 50  # its rank: after the known names of its kind


class Choice(NamedTuple):
    rank: int
    name: str


_KNOWN = {
    name.lower(): (quantity, base + position)
    for base, table in ((0, _CORRECTED), (UNCORRECTED, _UNCORRECTED))
    for quantity, names in table.items()
    for position, name in enumerate(names.split())
}


def choose(names: Iterable[str], aliases: Mapping[str, str] | None = None) -> dict[Quantity, Choice]:
    """For each quantity, the best of the fields at hand. `aliases` turns a format's own names into known ones."""
    offers = ((name, _KNOWN.get((aliases.get(name, name) if aliases else name).lower())) for name in names)
    return _best((known[0], Choice(known[1], name)) for name, known in offers if known)


def choose_described(fields: Mapping[str, Mapping[str, Any]]) -> dict[Quantity, Choice]:
    """The same for fields with CF attributes, which count for a quantity that no known name gives."""
    labels = ((name, text(own.get("standard_name")), text(own.get("units"))) for name, own in fields.items())
    return dict(_choose_labelled(tuple(labels)))


@lru_cache(maxsize=16)  # every sweep of a file asks the same
def _choose_labelled(labels: tuple[tuple[str, str, str], ...]) -> dict[Quantity, Choice]:
    standard = {name: standard_name.lower() for name, standard_name, _ in labels}
    units = {name: unit.lower() for name, _, unit in labels}
    described = {name: _STANDARD_NAMES.get(re.sub("^(radar_|corrected_)+", "", standard[name])) for name in standard}
    described |= {name: "DBZH" for name in standard if not standard[name] and units[name] == "dbz"}
    usable = [name for name in standard if not _is_linear_power(name, described[name], units[name])]
    by_standard_name = _best(
        (quantity, Choice(_BY_STANDARD_NAME + UNCORRECTED * bool(_LOOKS_UNCORRECTED.search(name)), name))
        for name in usable
        if (quantity := described[name]) and not _LOOKS_VERTICAL.search(name)
    )
    # Without a description, "RH" in per cent is relative humidity.
    short = [name for name in usable if described[name] or (not standard[name] and units[name] not in ("%", "percent"))]
    by_short_name = {q: c for q, c in choose(short, TWO_LETTER_NAMES).items() if described[c.name] in (q, None)}
    return by_standard_name | by_short_name | choose(usable)


def _best(offers: Iterable[tuple[Quantity, Choice]]) -> dict[Quantity, Choice]:
    best: dict[Quantity, Choice] = {}
    for quantity, choice in offers:
        if quantity not in best or choice.rank < best[quantity].rank:
            best[quantity] = choice
    return {quantity: best[quantity] for quantity in _CORRECTED if quantity in best}


def _is_linear_power(name: str, described: Quantity | None, units: str) -> bool:
    quantity = _KNOWN[name.lower()][0] if name.lower() in _KNOWN else described
    return (quantity == "SNRH" and units in ("1", "linear", "ratio")) or (quantity == "DBZH" and "mm" in units)
