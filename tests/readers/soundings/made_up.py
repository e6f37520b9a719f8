"""One made-up atmosphere, written in each format: 0 °C at 2600 m, and a dew point 5 °C under the temperature."""

import math
from datetime import UTC, datetime

from meltwatch.analysis.evaluation.references import read_references

LAUNCH = datetime(2024, 12, 16, 23, 15, tzinfo=UTC)
HEIGHTS_M = (168, 900, 1500, 2000, 2400, 2900, 3500, 4200, 5600)
ZERO_M = 2600
WET_BULB_ZERO_M = 2253  # where the psychrometer equation, solved by bisection, gives 0 °C


def temperature_c(height_m):
    return 0.0065 * (ZERO_M - height_m)


def pressure_hpa(height_m):
    return 1005 * ((temperature_c(height_m) + 273.15) / (temperature_c(0) + 273.15)) ** 5.24


def saturation_hpa(celsius):
    """Buck's fit, which is not the one under test."""
    return 6.1121 * math.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))


def humidity_percent(height_m):
    return 100 * saturation_hpa(temperature_c(height_m) - 5) / saturation_hpa(temperature_c(height_m))


def mixing_ratio(height_m):
    vapour_hpa = saturation_hpa(temperature_c(height_m) - 5)
    return 0.622 * vapour_hpa / (pressure_hpa(height_m) - vapour_hpa)


def read(folder, content, name="reference", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_references(folder / name, **options)


def igra(when="2024 12 17 00 2315", *, elapsed=False, by_pressure=(), dew_point=True):
    lines = [f"#FRM00007145 {when} {len(HEIGHTS_M) + 1:4d} ncdc-gts ncdc-gts  487744    20097"]
    for height_m in HEIGHTS_M:
        minutes, seconds = divmod((height_m - HEIGHTS_M[0]) // 4, 60)
        humidity = "-9999    50" if dew_point else f"{humidity_percent(height_m) * 10:5.0f} -8888"
        lines.append(
            f"20 {minutes * 100 + seconds if elapsed else -9999:5d} {pressure_hpa(height_m) * 100:6.0f}B"
            f"{-9999 if height_m in by_pressure else height_m:5d}B{temperature_c(height_m) * 10:5.0f}B{humidity}"
            "   230   100 "
        )
    return "\n".join([*lines, "30 -9999  -9999  2500 -9999 -9999 -9999   230   100 \n"])


def wyoming_table():
    rows = [
        f"{pressure_hpa(z):7.1f}{z:7d}{temperature_c(z):7.1f}{temperature_c(z) - 5:7.1f}     70   3.10    230     20"
        for z in HEIGHTS_M
    ]
    headings = "   PRES   HGHT   TEMP   DWPT   RELH   MIXR   DRCT   SKNT"
    units = "    hPa     m      C      C      %    g/kg    deg   knot"
    wind_only = "  745.0   2450                                230     20"
    return "\n".join(["-" * 56, headings, units, "-" * 56, " 1000.0     42", *rows[:5], wind_only, *rows[5:], ""])


def wyoming_page(day=17):
    return (
        f"<H2>07145  Trappes Observations at 00Z {day} Dec 2024</H2>\n<PRE>\n{wyoming_table()}"
        "</PRE><H3>Station information and sounding indices</H3><PRE>\n"
        f"      Observation time: 2412{day}/0000\n      Station latitude: 48.77\n     Station longitude: 2.01\n"
        "1000 hPa to 500 hPa thickness: 5558.00\n</PRE>\n"
    )


def meteofrance(station="07145", per_metre=1.0):
    rows = [
        f"{pressure_hpa(z) * 100:.0f},{z * per_metre:.0f},{temperature_c(z) + 273.15:.2f},"
        f"{temperature_c(z) + 268.15:.2f},230,mq"
        for z in HEIGHTS_M
    ]
    launch = ["numer_sta,date,nb_niv", f"{station},20241216231500,10"]
    shear = ["p_cis,cis_inf,cis_sup", "25000,4.0,6.0", ""]
    return "\n".join([*launch, "p_niv,geop,t,td,dd,ff", *rows[:5], "mq,mq,mq,mq,230,10", *rows[5:], *shear])
