"""A volume's answer in words."""

from meltwatch.analysis.output import counted
from meltwatch.message import Message
from meltwatch.science.verdict import Flag, Reason

REASONS: dict[Reason, str] = {
    "no_precipitation": "No precipitation is left after quality control.",
    "too_little_precipitation": "Too short a column of precipitation is seen clearly to show a layer or rule one out.",
    "low_background": "RHOHV is too low throughout for a dip to stand out.",
    "no_dip": "RHOHV has no dip like that of melting snow in the precipitation that was seen.",
    "poor_fit": "RHOHV dips, but no layer seen through the beam matches the curves well enough.",
    "top_not_seen": "RHOHV falls, but the echo ends before it recovers, so the top cannot be placed.",
    "no_shoulder": "RHOHV does not return to the values of rain and dry snow on both sides of the dip.",
    "no_bright_band": "RHOHV dips, but not with the bright band of melting snow.",
    "tilts_disagree": "The tilts do not put the dip at the same height.",
    "unresolved": "The beam is too wide, or the data too sparse, to place the dip.",
    "not_precipitation": "The dip is too deep, or its gates too mixed, to be melting: birds, insects or clutter.",
    "unconfirmed": "Nothing shows that the dip belongs to a height rather than to a range.",
}
DETAILS = {
    "convection": "Convective cells hide the heights where snow would melt.",
    "clutter": "The dip near the ground looks like clutter.",
    "biological": "The low RHOHV looks like birds or insects.",
    "fixed_range": "The dip is at one range rather than one height, as a fault of the radar would be.",
    "dendrites": "The dip is shallow, like a layer of growing ice crystals.",
    "melting_suspected": "Snow may well be melting, but this volume cannot place the layer.",
    "partial_column": "A layer could lie above or below the heights that were seen.",
    "rhohv_scale": "RHOHV is too low everywhere to be trusted: check the radar.",
}
FLAGS: dict[Flag, str] = {
    "grid_edge": "The answer is at the edge of the range searched.",
    "bottom_not_seen": "The bottom of the layer was not seen.",
    "sloping": "The layer slopes: the heights are the weighted mean of the sectors.",
    "single_tilt": "Only one tilt shows the layer.",
}


def heading(message: Message) -> str:
    return f"{message.radar.id}, {message.time:%Y-%m-%d %H:%M} UTC"


def verdict(message: Message) -> str:
    if message.status != "detected":
        return f"{message.status.replace('_', ' ')} ({message.reason})"
    thickness = "" if message.bbt_m is None else f", BBT {message.bbt_m} ± {message.bbt_sigma_m} m"
    return f"FLH {message.flh_m} ± {message.flh_sigma_m} m{thickness}"


def explanation(message: Message) -> list[str]:
    sentences = [REASONS.get(message.reason, "")] if message.reason else []
    if message.detail:
        sentences.append(DETAILS.get(message.detail, message.detail))
    if free := message.layer_free:
        phase = "" if free.phase == "unknown" else f", in {free.phase}"
        sentences.append(f"Nothing melts from {free.from_m} to {free.to_m} m{phase}.")
    if (fit := message.fit) and message.status == "detected":
        tilts = counted(len(fit.elevations_deg), "tilt")
        sentences.append(
            f"The {fit.method} method matches {tilts} with a correlation of {fit.correlation:.2f}; "
            f"RHOHV falls to {fit.rhohv_min:.2f} in the layer."
        )
        sentences += [FLAGS.get(flag, flag) for flag in fit.flags]
    elif fit and fit.correlation is not None:
        sentences.append(f"The best candidate, with a correlation of {fit.correlation:.2f}, was refused.")
    if not message.complete:
        sentences.append("Sweeps seem to be missing.")
    return sentences
