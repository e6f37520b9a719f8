"""What the fields of a correction are called and how they describe themselves, in every kind of output."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from meltwatch.science.correction.gates import Position, Treatment
from meltwatch.vpr import Correction


class Field(NamedTuple):
    pyart_name: str
    odim_name: str  # xradar's users expect ODIM's style of name too
    long_name: str
    units: str
    codes: type[IntEnum] | None = None

    def attributes(self) -> dict[str, Any]:
        """In the CF conventions."""
        found: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.codes:
            found["flag_values"] = np.array(list(self.codes), np.uint8)
            found["flag_meanings"] = " ".join(code.name.lower() for code in self.codes)
        return found


CORRECTED = Field("corrected_reflectivity", "DBZH_CORR", "Reflectivity corrected for its vertical profile", "dBZ")

# In the order of `Planes`.
PLANES = (
    Field("vpr_correction", "VPR_CORRECTION", "Correction for the vertical profile, added to reflectivity", "dB"),
    Field("vpr_correction_uncertainty", "VPR_UNCERTAINTY", "Standard deviation of the correction's error", "dB"),
    Field("melting_layer", "ML_POSITION", "Position of the beam against the melting layer", "1", Position),
    Field("vpr_flag", "VPR_FLAG", "How the gate was treated by the correction", "1", Treatment),
)


def provenance(correction: Correction) -> dict[str, str]:
    """Attributes of the whole volume: enough to tell what was applied, or that nothing was."""
    message = correction.message.model_dump_json(exclude={"inputs"})
    return {"meltwatch_vpr_source": correction.source, "meltwatch_message": message}
