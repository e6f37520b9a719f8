"""The words in which a retrieval answers."""

from typing import Literal

Status = Literal["detected", "no_melting_layer", "insufficient_data"]
Reason = Literal["no_precipitation", "no_dip"]
Flag = Literal["grid_edge", "bottom_not_seen"]
