"""The usable bins of all tilts, laid end to end, for one view."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask
from meltwatch.science.averaging import Curves
from meltwatch.science.layer import Layer
from meltwatch.science.search import information, relevance, templates
from meltwatch.science.settings import RetrievalSettings


@dataclass(frozen=True, eq=False)
class Samples:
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
        kept = np.flatnonzero(mask)
        return Samples(*(getattr(self, name)[kept] for name in self.__dataclass_fields__))

    def near(self, layer: Layer) -> "Samples":
        """Those that bear on this layer, weighted by how much."""
        weight = self.weight * relevance(self.height_m, self.sigma_m, layer.top_m, layer.thickness_m)
        return replace(self, weight=weight).where(weight > 0.01 * weight.max(initial=0))

    @cached_property
    def tilt_weights(self) -> Floats:
        return np.bincount(self.tilt, self.weight).astype(float)

    def by_tilt(self) -> Floats:
        """[sample, tilt present]: 1 where the sample belongs to the tilt."""
        membership: Floats = (self.tilt[:, None] == self.tilt_weights.nonzero()[0]).astype(float)
        return membership

    def centred(self, values: Floats) -> Floats:
        """Departures from each tilt's weighted mean."""
        means = np.bincount(self.tilt, self.weight * values) / np.maximum(self.tilt_weights, 1e-12)
        departures: Floats = values - means[self.tilt]
        return departures

    def beam_weights(self, tilts: Sequence[Curves], settings: RetrievalSettings) -> Floats:
        return np.concatenate(
            [
                templates(tilts[index].geometry, settings).beam_weights[self.bin[self.tilt == index]]
                for index in self.tilt_weights.nonzero()[0].tolist()
            ]
        )


def gather(tilts: Sequence[Curves], settings: RetrievalSettings) -> list[Samples]:
    """The samples of each view."""
    places, values = [], []
    for index, curves in enumerate(tilts):
        beam, range_m = curves.geometry.beam, curves.geometry.range_m
        rise_m = np.abs(np.diff(beam.height_m(np.array(curves.geometry.edges_m))))
        tilt, elevation_deg = np.full(range_m.size, index), np.full(range_m.size, beam.elevation_deg)
        where = (beam.distance_m(range_m), beam.height_m(range_m), beam.sigma_m(range_m), rise_m)
        places.append((tilt, np.arange(range_m.size), elevation_deg, *where))
        values.append((curves.rhohv, curves.dbz, curves.purity, information(curves, settings)))
    place = [np.concatenate(column) for column in zip(*places, strict=True)]
    views = np.concatenate([np.array(value) for value in values], axis=2).swapaxes(0, 1)
    return [Samples(*place, *view).where(view[-1] > 0) for view in views]
