"""Find the rows that copy a training row. The report and the training monitor both use this definition."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import fisher_exact

from ecg_gan.evaluation.metrics.likeness import Matches, Pool
from ecg_gan.signals.core import Signals

NEAR_SHARE = 0.05
COPIED_SHARE = 0.2
_VERBATIM = 0.004
_MOST_PROBES = 600
_BLEND_PAIRS = 10_000_000
# Among thousands of honest rows one lies nearer than any two training patients do, so a copy must be far nearer.
_NEARER, _ONE_PERSON, _NEARER_BLEND = 0.4, 0.3, 0.3
_SUSPECT_DISTANCE = 0.6
_SUSPECT_RATIO = 0.4
_NEEDED = 0.5
_FALSE_ALARMS = 0.005

# For each row that is a copy or a blend, by its place, the places of the real rows behind it.
Sources = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class Copies:
    """
    near: for each row, whether it singles out one training patient more than 95% of other patients' rows do.
    suspect: for each row, whether it nearly counts as a copy. That is evidence only if several leads agree.
    too_many: whether near-copies are clearly more common than among other patients.
    """

    matches: Matches
    near: np.ndarray
    suspect: np.ndarray
    sources: Sources
    too_many: bool
    distance_ratio: float


class CopyCheck:
    """How near different people get is learnt from the training rows, each against those of other `groups`."""

    def __init__(self, train: Signals, groups: np.ndarray) -> None:
        if len(np.unique(groups)) < 3:
            groups = np.arange(len(train))
        chosen = np.random.default_rng(0).permutation(len(train))[:_MOST_PROBES]
        self.pool, self._probes = Pool(train, groups), (train.take(chosen), groups[chosen])
        self.usual, self.units = self.pool.match(*self._probes), len(np.unique(groups[chosen]))
        self._line = np.quantile(self.usual.ratio, NEAR_SHARE, method="lower")
        # In m dimensions an honest row has a ratio under x with chance x to the m (Facco et al. 2017). This is 1 / m.
        self._power = -np.log(self.usual.ratio.clip(0.05, 1)).mean()

    def measure(self, rows: Signals, blends: bool = False, searches: int = 1) -> Copies:
        """`searches` is how many such searches share the false-alarm rate (a Bonferroni correction)."""
        found = self.pool.match(rows)
        verbatim = found.distance < _VERBATIM
        near = verbatim | (found.ratio < self._line)
        singled_out = found.ratio < min(_ONE_PERSON, (_FALSE_ALARMS / searches / len(rows)) ** self._power)
        closest = _closest(self.usual.distance)
        copied = verbatim | (singled_out & (found.distance < _NEARER * closest))
        suspect = (found.ratio < _SUSPECT_RATIO) & (found.distance < _SUSPECT_DISTANCE * closest)
        sources = self._blends(rows) if blends else {}
        sources |= {int(row): (int(found.index[row]),) for row in np.flatnonzero(copied)}
        usually = max(1, round(NEAR_SHARE * self.units))
        counts = [[near.sum(), (~near).sum()], [usually, self.units - usually]]
        too_many = near.mean() > COPIED_SHARE and fisher_exact(counts, "greater").pvalue < 0.002
        ratio = np.median(found.distance) / max(np.median(self.usual.distance), 1e-30)
        return Copies(found, near, suspect, dict(sorted(sources.items())), bool(too_many), float(ratio))

    def _blends(self, rows: Signals) -> Sources:
        """This search costs more, so against a large table it covers the first rows only."""
        most = slice(max(100, _BLEND_PAIRS // len(self.pool.groups)))
        usual = self.pool.blends(self._probes[0].take(most), self._probes[1][most])[1]
        pairs, distance = self.pool.blends(rows.take(most))
        found = np.flatnonzero(distance < _NEARER_BLEND * _closest(usual))
        for side in range(2 if len(found) else 0):
            # Where many training rows are alike, an average beat is a blend of any two, and points to none.
            without = self.pool.blends(rows.take(found), self.pool.groups[pairs[found, side]])[1]
            if not len(found := found[distance[found] < _NEEDED * without]):
                break
        return {int(row): tuple(map(int, pairs[row])) for row in found}


def _closest(distances: np.ndarray) -> float:
    """How near different people get. One ECG filed under two names says nothing about that."""
    distinct = distances[distances >= _VERBATIM]
    return float(np.quantile(distinct, 0.02)) if len(distinct) else 0.0
