"""The figures on which a report's answers rest, with their intervals. Those on privacy are in `privacy.py`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from ecg_gan.evaluation.fidelity.class_difference import ClassDifference, compare_classes
from ecg_gan.evaluation.fidelity.samples import MIN_MATCHED_ROWS, MIN_ROWS_TO_JUDGE, Samples
from ecg_gan.evaluation.metrics import detector, physiology
from ecg_gan.evaluation.metrics.neighbours import CoveragePrecision, coverage_and_precision, coverage_estimate
from ecg_gan.evaluation.metrics.physiology import FeatureTest
from ecg_gan.evaluation.metrics.statistics import Estimate
from ecg_gan.processing.features import to_median_beats
from ecg_gan.signals.core import Signals

# What a second real sample scores in theory: 1 - 2 ** -5, for five neighbours.
_EXPECTED_OVERLAP = CoveragePrecision(0.97, 0.97)
_MAX_SPREAD_ROWS = 200


@dataclass(frozen=True)
class Evidence:
    """None stands for too few rows. The field names are report keys.

    Attributes:
        detector: the detector's AUC, with masking noise.
        detector_raw: the same without that noise.
        usual_detector, usual_overlap: the AUC, and the coverage and precision, of a second real sample.
        spread: the median distance between two synthetic rows, over that between two real ones. Among few real rows
            one average beat lies in most neighbourhoods, so coverage alone would pass it.
        class_differences: one for each synthetic class. Empty if the real rows have only one.
    """

    detector: Estimate | None
    detector_raw: float | None
    usual_detector: float | None
    coverage: Estimate | None
    precision: float | None
    spread: float | None
    usual_overlap: CoveragePrecision
    features: dict[str, FeatureTest]
    class_differences: list[ClassDifference]


@dataclass(frozen=True)
class _Variety:
    coverage: Estimate
    precision: float
    spread: float | None


def gather_evidence(
    samples: Samples, real_features: pd.DataFrame, synthetic_features: pd.DataFrame, rng: np.random.Generator
) -> Evidence:
    """Compare the samples' independent rows, whose wave measurements are the two frames.

    The detector and coverage are scored on the folds' generators, if there are any. The user's own generator takes
    their place if it is significantly worse, even against patients whom it saw: two runs can differ that much.
    """
    detector_auc = None
    raw_auc = None
    variety = None
    for generated in (samples.cross_validated, samples.independent_synthetic):
        if not generated:
            continue
        size = min(len(samples.independent_real), len(generated))
        real = samples.independent_real.take(slice(size))
        synthetic = generated.take(slice(size))
        if size >= detector.MIN_ROWS:
            new_auc = detector.estimate_detector_auc(real, synthetic, rng)
            if detector_auc is None or new_auc.low > detector_auc.value:
                detector_auc = new_auc
                raw_auc = detector.raw_auc(real, synthetic)
        if size >= MIN_MATCHED_ROWS:
            new_variety = _measure_variety(real, synthetic, rng)
            if variety is None or _is_clearly_less_varied(new_variety, variety):
                variety = new_variety

    second_sample = samples.compared_sets.get("real")
    second_sample_auc = None
    second_sample_overlap = _EXPECTED_OVERLAP
    # From fewer rows, what a second real sample scores is mostly noise.
    if second_sample and len(second_sample) >= MIN_ROWS_TO_JUDGE:
        second_sample_auc = detector.estimate_detector_auc(samples.reference, second_sample, rng).value
        second_sample_overlap = coverage_and_precision(
            to_median_beats(samples.reference).flat, to_median_beats(second_sample).flat
        )
    return Evidence(
        detector=detector_auc,
        detector_raw=raw_auc,
        usual_detector=second_sample_auc,
        coverage=variety.coverage if variety else None,
        precision=variety.precision if variety else None,
        spread=variety.spread if variety else None,
        usual_overlap=second_sample_overlap,
        features=physiology.compare_each(real_features, synthetic_features),
        class_differences=compare_classes(samples, rng),
    )


def _measure_variety(real: Signals, synthetic: Signals, rng: np.random.Generator) -> _Variety:
    real_beats = to_median_beats(real).flat
    synthetic_beats = to_median_beats(synthetic).flat
    real_spread = np.median(pdist(real_beats[:_MAX_SPREAD_ROWS]))
    synthetic_spread = np.median(pdist(synthetic_beats[:_MAX_SPREAD_ROWS]))
    return _Variety(
        coverage=coverage_estimate(real_beats, synthetic_beats, rng),
        precision=coverage_and_precision(real_beats, synthetic_beats).precision,
        spread=float(synthetic_spread / real_spread) if real_spread else None,
    )


def _is_clearly_less_varied(first: _Variety, second: _Variety) -> bool:
    return first.coverage.high < second.coverage.value or (first.spread or 0) < 0.5 * (second.spread or 0)
