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


@dataclass(frozen=True, eq=False)
class Samples:
    """The last four fields are [sample] for one view, or [view, sample] with no weight where a view has no data."""

    tilt: NDArray[np.intp]  # index into the volume's curves
    bin: NDArray[np.intp]
    elevation_deg: Floats
    distance_m: Floats
    height_m: Floats
    sigma_m: Floats  # of the beam
    rise_m: Floats  # height spanned by the bin
    rhohv: Floats
    dbz: Floats
    purity: Floats
    weight: Floats

    def where(self, mask: Mask) -> "Samples":
        kept = mask.nonzero()[0]
        return Samples(*[getattr(self, name).take(kept, axis=-1) for name in self.__dataclass_fields__])

    def of(self, views: int | NDArray[np.intp]) -> "Samples":
        """Some of the views, or a single one, without the samples that have no weight in any."""
        weight = self.weight[views]
        some = replace(self, rhohv=self.rhohv[views], dbz=self.dbz[views], purity=self.purity[views], weight=weight)
        return some.where(np.atleast_2d(weight).max(axis=0) > 0)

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
        where = (beam.distance_m(range_m), geometry.height_m, beam.sigma_m(range_m), geometry.rise_m)
        places.append((tilt, np.arange(range_m.size), elevation_deg, *where))
        usable = weight > 0
        values.append((np.where(usable, curves.rhohv, 0), curves.dbz, curves.purity, np.where(usable, weight, 0)))
    return Samples(
        *(np.concatenate(column, axis=-1) for rows in (places, values) for column in zip(*rows, strict=True))
    )
