"""The figures on which a report's first three answers rest, each with its interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from ecg_gan.evaluation.fidelity.samples import ENOUGH_ROWS, FEWEST_MATCHED, Samples
from ecg_gan.evaluation.metrics import detector, physiology
from ecg_gan.evaluation.metrics.neighbours import Overlap, coverage_estimate, overlap
from ecg_gan.evaluation.metrics.physiology import FeatureTest
from ecg_gan.evaluation.metrics.statistics import Estimate
from ecg_gan.processing.features import as_beats
from ecg_gan.signals.core import Signals

# What a second real sample covers: all but one in two to the power of the five neighbours.
_IDEAL = Overlap(0.97, 0.97)


@dataclass(frozen=True)
class Evidence:
    """`usual_detector` and `usual_overlap` are what a second real sample scores. None stands for too few rows.

    spread: the typical distance between two synthetic rows, over that between two real ones. Among few real rows one
    average beat lies in most neighbourhoods, so coverage alone would pass it.
    """

    detector: Estimate | None
    detector_raw: float | None
    usual_detector: float | None
    coverage: Estimate | None
    precision: float | None
    spread: float | None
    usual_overlap: Overlap
    features: dict[str, FeatureTest]


@dataclass(frozen=True)
class _Variety:
    coverage: Estimate
    precision: float
    spread: float | None


def gather(samples: Samples, theirs: pd.DataFrame, ours: pd.DataFrame, rng: np.random.Generator) -> Evidence:
    """`theirs` and `ours` are the measurements of the samples' `units` and `drawn`.

    Cross-validation gives the detector and coverage, unless the user's own generator does clearly worse even
    against patients whom it saw. Two runs of one recipe can differ that much.
    """
    detected, raw, variety = None, None, None
    for synthetic in filter(None, [samples.cross_validated, samples.drawn]):
        size = min(len(samples.units), len(synthetic))
        real, made = samples.units.take(slice(size)), synthetic.take(slice(size))
        if size >= detector.FEWEST_ROWS:
            auc = detector.detect(real, made, rng)
            if detected is None or auc.low > detected.value:
                detected, raw = auc, detector.raw_auc(real, made)
        if size >= FEWEST_MATCHED:
            measured = _variety(real, made, rng)
            if variety is None or _clearly_narrower(measured, variety):
                variety = measured
    # From fewer rows, what a second real sample scores is mostly noise.
    second = samples.candidates.get("real")
    usual_detector, usual_overlap = None, _IDEAL
    if second and len(second) >= ENOUGH_ROWS:
        usual_detector = detector.detect(samples.reference, second, rng).value
        usual_overlap = overlap(as_beats(samples.reference).flat, as_beats(second).flat)
    return Evidence(
        detector=detected,
        detector_raw=raw,
        usual_detector=usual_detector,
        coverage=variety.coverage if variety else None,
        precision=variety.precision if variety else None,
        spread=variety.spread if variety else None,
        usual_overlap=usual_overlap,
        features=physiology.compare_each(theirs, ours),
    )


def _variety(real: Signals, synthetic: Signals, rng: np.random.Generator) -> _Variety:
    beats = as_beats(real).flat, as_beats(synthetic).flat
    among_real, among_synthetic = (np.median(pdist(side[:200])) for side in beats)
    spread = float(among_synthetic / among_real) if among_real else None
    return _Variety(coverage_estimate(*beats, rng), overlap(*beats).precision, spread)


def _clearly_narrower(first: _Variety, second: _Variety) -> bool:
    return first.coverage.high < second.coverage.value or (first.spread or 0) < 0.5 * (second.spread or 0)
