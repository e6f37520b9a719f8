"""Entering a file's shares in the ledger, each under the volume that it belongs to. Call inside a transaction."""

from typing import NamedTuple

from meltwatch.config import Config
from meltwatch.config.sections import VolumeSettings
from meltwatch.daemon.clock import Clock, latest_lead_s
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.volumes import cycles
from meltwatch.volumes.grouping import VolumeKey, volume_key
from meltwatch.volumes.loading import ShareRef


class Filed(NamedTuple):
    key: VolumeKey
    ref: ShareRef
    is_repeat: bool
    moved: list[tuple[VolumeKey, VolumeKey]]  # earlier shares that it showed to be misplaced: from and to


def file_share(ref: ShareRef, noticed_s: float, ledger: Ledger, config: Config, clock: Clock) -> Filed:
    settings = config.for_radar(ref.info.site.id).volume
    key = volume_key(ref.info, settings)
    key = key._replace(radar=ledger.cycles.spelling(key.radar) or key.radar)  # as it was first seen
    moved: list[tuple[VolumeKey, VolumeKey]] = []
    if cycles.needs_neighbours(ref.info):
        key, moved = _among_neighbours(key, ref, noticed_s, ledger, settings)
    lead_s = latest_lead_s(settings.cycle_s)
    ahead = key.time_s > clock.wall_s() + lead_s
    if not ahead and ledger.is_ahead(key):
        # Its time has come. Files from long before were misdated; later ones are the start of this very scan.
        ledger.start_again(key, noticed_before_s=key.time_s - lead_s - settings.cycle_s)
    known = ledger.shares(key)
    ledger.add_share(key, ref, noticed_s)
    if ahead and not known:
        ledger.mark_ahead(key)
    return Filed(key, ref, any(other.info.sweeps == ref.info.sweeps for other in known), moved)


def _among_neighbours(
    key: VolumeKey, ref: ShareRef, noticed_s: float, ledger: Ledger, settings: VolumeSettings
) -> tuple[VolumeKey, list[tuple[VolumeKey, VolumeKey]]]:
    filed = [(key, ref), *ledger.shares_between(key.radar, key.time_s - cycles.NEARBY_S, key.time_s + cycles.NEARBY_S)]
    moves = cycles.moves(key, [(old, other.info) for old, other in filed], settings)
    moved = []
    for position, (old, other) in enumerate(filed):
        new = moves.get(position, old)._replace(radar=old.radar)
        if position == 0:
            key = new
        elif new != old:
            ledger.move_share(old, new, other, noticed_s)
            moved.append((old, new))
    return key, moved
