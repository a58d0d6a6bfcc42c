"""The copy search: which synthetic rows copy a real row? The report and the training monitor both run it.

Each row is matched to its nearest real row (`metrics/copy_distance.py`), which gives two numbers:

- the distance to that row;
- the ratio of that distance to the distance to the next-nearest patient. A copy resembles one patient, and has a small
  ratio. An average beat may be as near, but resembles many.

What counts as small depends on the table. So `CopySearch` first matches real rows to those of other patients, which
gives the null distribution of both numbers. The "inter-patient distance" is the 2nd percentile of its distances.
A row is

- a copy, if its distance is all but 0, or if it is far below the inter-patient distance and its ratio is significantly
  small;
- a blend, if a weighted sum of two real rows fits it far better than such sums fit other patients, and if neither of
  the two can be replaced;
- a suspect, if it meets looser limits than a copy. That counts only where several leads agree (`partial_copies.py`);
- a near-copy, if its distance is all but 0, or its ratio is below the 5th percentile of the null distribution. Only the
  rate of these counts.

`groups` is always (rows,), a number for the patient of each real row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import fisher_exact

from ecg_gan.evaluation.metrics.copy_distance import CopyIndex, Matches
from ecg_gan.signals.core import Signals

MIN_GROUPS = 3
_MAX_CALIBRATION_ROWS = 600
_INTER_PATIENT_DISTANCE_QUANTILE = 0.02
_VERBATIM_DISTANCE = 0.004

# Each `_DISTANCE_FACTOR` multiplies the inter-patient distance. Among thousands of rows that copy nothing, one lies
# nearer than any two training patients do, so a copy must be far nearer.
_COPY_DISTANCE_FACTOR = 0.4
_MAX_COPY_RATIO = 0.3
_FALSE_ALARM_RATE = 0.005  # of the ratio test, over all rows and searches

_SUSPECT_DISTANCE_FACTOR = 0.6
_MAX_SUSPECT_RATIO = 0.4

_BLEND_DISTANCE_FACTOR = 0.3
_MAX_BLEND_RATIO = 0.5  # of a blend's distance to that of the best blend without one of its patients
_MAX_BLEND_PAIRS = 10_000_000
_MIN_BLEND_ROWS = 100

EXPECTED_NEAR_COPY_RATE = 0.05
MAX_NEAR_COPY_RATE = 0.2
_NEAR_COPY_ALPHA = 0.002

# From the index of each copy to that of its real source, or to those of the two sources of a blend.
Sources = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class CopySearchResult:
    """What a search found. The module's docstring defines the terms.

    Attributes:
        is_near_copy, is_suspect: (rows,).
        sources: the copies and the blends.
        too_many_near_copies: whether their rate is above MAX_NEAR_COPY_RATE, and significantly above the expected one.
        median_distance_ratio: the rows' median distance over that between different patients.
    """

    matches: Matches
    is_near_copy: np.ndarray
    is_suspect: np.ndarray
    sources: Sources
    too_many_near_copies: bool
    median_distance_ratio: float


class CopySearch:
    """A search among `real` beats, with thresholds that are calibrated on how near their different patients get."""

    def __init__(self, real: Signals, groups: np.ndarray) -> None:
        if len(np.unique(groups)) < MIN_GROUPS:  # a ratio needs two other groups, so let each row be one
            groups = np.arange(len(real))
        self._index = CopyIndex(real, groups)

        subsample = np.random.default_rng(0).permutation(len(real))[:_MAX_CALIBRATION_ROWS]
        self._calibration_rows = real.take(subsample)
        self._calibration_groups = groups[subsample]
        null = self._index.match(self._calibration_rows, self._calibration_groups)
        self._inter_patient_distance = _inter_patient_distance(null.distance)
        self._null_median_distance = np.median(null.distance)
        self._near_copy_ratio_threshold = np.quantile(null.ratio, EXPECTED_NEAR_COPY_RATE, method="lower")
        # In an intrinsic dimension of m, a row that copies nothing has a ratio under x with probability x ** m (Facco
        # et al. 2017). This estimates 1 / m.
        self._inverse_dimension = -np.log(null.ratio.clip(0.05, 1)).mean()

    def run(self, rows: Signals, blends: bool = False, searches: int = 1) -> CopySearchResult:
        """Search for each of `rows`.

        Args:
            blends: whether to search for blends too.
            searches: how many such searches share the false-alarm rate.
        """
        matches = self._index.match(rows)
        is_verbatim = matches.distance < _VERBATIM_DISTANCE

        def is_within(max_ratio: float, distance_factor: float) -> np.ndarray:
            return (matches.ratio < max_ratio) & (matches.distance < distance_factor * self._inter_patient_distance)

        alpha = _FALSE_ALARM_RATE / searches / len(rows)  # Bonferroni's correction
        critical_ratio = min(_MAX_COPY_RATIO, alpha**self._inverse_dimension)
        is_copy = is_verbatim | is_within(critical_ratio, _COPY_DISTANCE_FACTOR)
        sources = self._find_blends(rows) if blends else {}
        sources |= {int(row): (int(matches.index[row]),) for row in np.flatnonzero(is_copy)}

        is_near_copy = is_verbatim | (matches.ratio < self._near_copy_ratio_threshold)
        return CopySearchResult(
            matches=matches,
            is_near_copy=is_near_copy,
            is_suspect=is_within(_MAX_SUSPECT_RATIO, _SUSPECT_DISTANCE_FACTOR),
            sources=dict(sorted(sources.items())),
            too_many_near_copies=self._has_too_many(is_near_copy),
            median_distance_ratio=float(np.median(matches.distance) / max(self._null_median_distance, 1e-30)),
        )

    def _has_too_many(self, is_near_copy: np.ndarray) -> bool:
        """Fisher's exact test against the expected rate, which is itself only known from the calibration patients."""
        patients = len(np.unique(self._calibration_groups))
        expected = max(1, round(EXPECTED_NEAR_COPY_RATE * patients))
        counts = [[is_near_copy.sum(), (~is_near_copy).sum()], [expected, patients - expected]]
        return bool(
            is_near_copy.mean() > MAX_NEAR_COPY_RATE and fisher_exact(counts, "greater").pvalue < _NEAR_COPY_ALPHA
        )

    def _find_blends(self, rows: Signals) -> Sources:
        """This search costs more, so against a large table it covers the first rows only."""
        affordable = slice(max(_MIN_BLEND_ROWS, _MAX_BLEND_PAIRS // len(self._index.groups)))
        null = self._index.match_blends(self._calibration_rows.take(affordable), self._calibration_groups[affordable])
        pairs, distance = self._index.match_blends(rows.take(affordable))
        blends = np.flatnonzero(distance < _BLEND_DISTANCE_FACTOR * _inter_patient_distance(null.distance))

        # Where many real rows are alike, an average beat is a blend of any two, and points to none. So leave out each
        # source's patient in turn, and keep the rows whose fit gets much worse.
        for source in range(2):
            if not len(blends):
                break
            source_groups = self._index.groups[pairs[blends, source]]
            without_source = self._index.match_blends(rows.take(blends), source_groups)
            blends = blends[distance[blends] < _MAX_BLEND_RATIO * without_source.distance]
        return {int(row): tuple(map(int, pairs[row])) for row in blends}


def _inter_patient_distance(null_distances: np.ndarray) -> float:
    """How near different patients get. One ECG filed under two names says nothing about that, and is left out."""
    distinct = null_distances[null_distances >= _VERBATIM_DISTANCE]
    return float(np.quantile(distinct, _INTER_PATIENT_DISTANCE_QUANTILE)) if len(distinct) else 0.0
