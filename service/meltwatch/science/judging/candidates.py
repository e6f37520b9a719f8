"""The dips of a volume, each refined and set against its rivals, and the choice between them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from math import hypot
from typing import NamedTuple

from meltwatch.science.fitting.averaging import Curves
from meltwatch.science.fitting.refine import Fitted, refine
from meltwatch.science.fitting.samples import Samples
from meltwatch.science.judging.evidence import Evidence
from meltwatch.science.judging.rivals import Contest, contest
from meltwatch.science.layer import Layer
from meltwatch.science.score_grid import ScoreGrid
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import PROOF_LOG_ODDS, Detail, Reason

MAX_SIGMA_M = 220.0  # beyond what the rainfall correction can recover from

_MOST_TRIED = 3
_LOCAL_M, _LOCAL_M_PER_KM = 60.0, 2.5  # from single tilts of real volumes, against all their tilts
_MAX_TENTATIVE_SIGMA_M = 300.0
_MIN_CORE_INFORMATION = 0.4
_MIN_SUSPECT_CORRELATION = 0.55
_SUSPECT_LOG_ODDS = -1.0


class Candidate(NamedTuple):
    evidence: Evidence
    contest: Contest
    reason: Reason | None  # why it is no detection
    detail: Detail | None
    suspect: bool  # too like melting to say that there is none

    @property
    def fitted(self) -> Fitted:
        return self.evidence.fitted

    @property
    def flh_sigma_m(self) -> float:
        """A lone tilt shows the layer along one circle, and no other can tell how far that is from the rule."""
        local_m = hypot(_LOCAL_M, _LOCAL_M_PER_KM * self.fitted.distance_m / 1000)
        return hypot(self.fitted.top_sigma_m, local_m / self.evidence.effective_tilts**2)

    @property
    def is_tentative(self) -> bool:
        """Only noise or a wide beam stands between it and a detection."""
        likely = self.contest.log_odds > 0 and self.contest.lasting_log_odds >= PROOF_LOG_ODDS
        placed = self.evidence.top_seen and self.fitted.top_sigma_m <= _MAX_TENTATIVE_SIGMA_M
        return self.reason in ("poor_fit", "unresolved") and self.suspect and likely and placed


def candidates(
    grid: ScoreGrid, samples: Samples, tilts: Sequence[Curves], settings: RetrievalSettings
) -> list[Candidate]:
    """The one to report comes first. The search ends at a whole layer that is proven."""
    tried = []
    for fitted in _refined(grid, samples, tilts, settings):
        candidate = _judged(Evidence(fitted, tilts[0].geometry.beam.altitude_m), settings)
        if candidate.reason is None and candidate.evidence.bottom_seen:
            return [candidate]
        tried.append(candidate)
    # Under anything like a layer it rains, so a dip that reaches the ground there is not melting.
    floor_m = max((c.fitted.layer.bottom_m for c in tried if c.suspect), default=-float("inf"))
    return sorted(tried, key=lambda c: (not c.suspect, c.fitted.layer.top_m <= floor_m, c.reason is not None))


def _refined(
    grid: ScoreGrid, samples: Samples, tilts: Sequence[Curves], settings: RetrievalSettings
) -> Iterator[Fitted]:
    for top_m, thickness_m in islice(grid.peaks(), _MOST_TRIED):
        yield from filter(None, refine([Layer.typical(top_m, thickness_m, settings.shape)], samples, tilts, settings))


def _judged(evidence: Evidence, settings: RetrievalSettings) -> Candidate:
    outcome, fitted = contest(evidence), evidence.fitted
    deep = evidence.depth >= settings.min_depth and fitted.layer.depth >= settings.min_depth
    suspect = deep and evidence.correlation >= _MIN_SUSPECT_CORRELATION and outcome.log_odds > _SUSPECT_LOG_ODDS
    if not deep:
        return Candidate(evidence, outcome, "no_dip", None, suspect=False)
    if not evidence.top_seen:
        # RHOHV also falls at an echo top, but there reflectivity falls with it.
        below_dbz, peak_dbz, _ = evidence.dbz
        return Candidate(evidence, outcome, "top_not_seen", None, suspect and not peak_dbz < below_dbz - 1)
    if outcome.log_odds < PROOF_LOG_ODDS:
        return Candidate(evidence, outcome, outcome.strongest.reason, outcome.strongest.detail, suspect)
    failed: dict[Reason, bool] = {
        "tilts_disagree": evidence.agreement < 0.6,
        "poor_fit": evidence.correlation < settings.min_correlation,
        "unresolved": fitted.top_sigma_m > MAX_SIGMA_M or evidence.core_information < _MIN_CORE_INFORMATION,
    }
    return Candidate(
        evidence, outcome, next((reason for reason, fails in failed.items() if fails), None), None, suspect
    )
