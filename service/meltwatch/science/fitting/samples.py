"""The usable bins of all tilts, laid end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask
from meltwatch.science.fitting.averaging import Curves
from meltwatch.science.fitting.search import relevance, templates
from meltwatch.science.layer import Layer
from meltwatch.science.settings import RetrievalSettings

_BY_VIEW = ("rhohv", "plain_rhohv", "dbz", "spread_db", "strongest_dbz", "purity", "information", "weight")


@dataclass(frozen=True, eq=False)
class Samples:
    """From `rhohv` on: [sample] for one view, or [view, sample] with no weight where a view has no data."""

    tilt: NDArray[np.intp]  # index into the volume's curves
    bin: NDArray[np.intp]
    elevation_deg: Floats
    range_m: Floats
    distance_m: Floats
    height_m: Floats
    sigma_m: Floats  # of the beam
    rise_m: Floats  # height spanned by the bin
    rhohv: Floats
    plain_rhohv: Floats
    dbz: Floats
    spread_db: Floats
    strongest_dbz: Floats
    purity: Floats
    information: Floats  # 1 for 100 m of height seen well
    weight: Floats  # the same, until `near` weighs it for one layer

    def where(self, mask: Mask) -> "Samples":
        kept = mask.nonzero()[0]
        return Samples(*[getattr(self, name).take(kept, axis=-1) for name in self.__dataclass_fields__])

    def of(self, views: int | NDArray[np.intp]) -> "Samples":
        """Some of the views, or a single one, without the samples that have no weight in any."""
        some = replace(self, **{name: getattr(self, name)[views] for name in _BY_VIEW})
        return some.where(np.atleast_2d(some.weight).max(axis=0) > 0)

    def near(self, layers: Layer) -> "Samples":
        """Weighted by how much they bear on each view's layer."""
        weight = self.weight * relevance(self.height_m, self.sigma_m, layers.top_m, layers.thickness_m)
        return replace(self, weight=weight * (weight > 0.01 * weight.max(axis=1, keepdims=True, initial=0)))

    @cached_property
    def by_tilt(self) -> Floats:
        """[tilt present, sample]: 1 where the sample belongs to the tilt."""
        membership: Floats = (self.tilt == np.bincount(self.tilt).nonzero()[0][:, None]).astype(float)
        return membership

    @cached_property
    def _share_of_tilt(self) -> Floats:
        share: Floats = self.weight / np.maximum(self.weight @ self.by_tilt.T @ self.by_tilt, 1e-12)
        return share

    def centred(self, values: Floats) -> Floats:
        """Departures from each tilt's weighted mean."""
        departures: Floats = values - (self._share_of_tilt * values) @ self.by_tilt.T @ self.by_tilt
        return departures

    def total(self, values: Floats | float) -> Floats:
        """[view, 1]: the weighted sum."""
        total: Floats = (self.weight * values).sum(axis=-1, keepdims=True)
        return total

    def beam_weights(self, tilts: Sequence[Curves], settings: RetrievalSettings) -> Floats:
        return np.concatenate(
            [
                templates(curves.geometry, settings).beam_weights[self.bin[self.tilt == index]]
                for index, curves in enumerate(tilts)
            ]
        )


def gather(tilts: Sequence[Curves], weights: Sequence[Floats]) -> Samples:
    """All the views. `weights` is each tilt's `information`."""
    places, values = [], []
    for index, (curves, weight) in enumerate(zip(tilts, weights, strict=True)):
        geometry, beam, range_m = curves.geometry, curves.geometry.beam, curves.geometry.range_m
        tilt, elevation_deg = np.full(range_m.size, index), np.full(range_m.size, beam.elevation_deg)
        where = (range_m, beam.distance_m(range_m), geometry.height_m, beam.sigma_m(range_m), geometry.rise_m)
        places.append((tilt, np.arange(range_m.size), elevation_deg, *where))
        usable = weight > 0
        rhohv, plain, weight = np.where(usable, [curves.rhohv, curves.plain_rhohv, weight], 0)
        echo = (curves.dbz, curves.spread_db, curves.strongest_dbz, curves.purity)
        values.append((rhohv, plain, *echo, weight, weight))
    return Samples(
        *(np.concatenate(column, axis=-1) for rows in (places, values) for column in zip(*rows, strict=True))
    )
