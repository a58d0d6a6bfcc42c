"""One-vs-rest ROC, precision-recall, decision and calibration curves, averaged over seeds."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import precision_recall_curve, roc_curve

from ecg_gan.evaluation.metrics.classification import CALIBRATION_BINS, Predictions, calibration_bin, log_odds

_GRID = np.linspace(0, 1, 201)
THRESHOLDS = np.arange(1, 80) / 100
_MIN_ROWS_PER_BIN = 5


@dataclass(frozen=True)
class CurvePoints:
    """The points of a plotted line."""

    x: np.ndarray
    y: np.ndarray


def class_curves(
    runs: list[Predictions], positive: np.ndarray, weight: np.ndarray, class_id: int
) -> dict[str, CurvePoints]:
    """All curves of one class.

    Args:
        runs: the predictions of each seed.
        positive: (rows,), whether each row is of the class.
        weight: (rows,), sample weights.
    """
    roc = []
    precision = []
    for run in runs:
        scores = log_odds(run.corrected, class_id)
        false_positive_rates, true_positive_rates, _ = roc_curve(positive, scores, sample_weight=weight)
        roc.append(np.interp(_GRID, false_positive_rates, true_positive_rates))
        precisions, recalls, _ = precision_recall_curve(positive, scores, sample_weight=weight)
        # At each recall, the precision of the highest threshold that reaches it.
        precision.append(precisions[::-1][np.searchsorted(recalls[::-1], _GRID[1:] - 1e-9)])
    raw = np.exp([run.raw[:, class_id] for run in runs])
    corrected = np.exp([run.corrected[:, class_id] for run in runs])
    curves = {
        "roc": (_GRID, np.mean(roc, axis=0)),
        "precision_recall": (_GRID[1:], np.mean(precision, axis=0)),
        "decision": (THRESHOLDS, np.mean([net_benefit(risk, positive, weight) for risk in corrected], axis=0)),
        "calibration": calibration(raw, positive, weight),
        "calibration_corrected": calibration(corrected, positive, weight),
    }
    return {name: CurvePoints(x.round(4), y.round(4)) for name, (x, y) in curves.items()}


def net_benefit(risk: np.ndarray, positive: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """At each of THRESHOLDS, true positives less false ones at the threshold's odds (Vickers and Elkin 2006)."""
    treated = risk >= THRESHOLDS[:, None]
    share = weight / weight.sum()
    true_positives = treated @ (share * positive)
    false_positives = treated @ (share * ~positive)
    return true_positives - false_positives * THRESHOLDS / (1 - THRESHOLDS)


def calibration(risks: np.ndarray, positive: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean risk and the observed share in each bin that holds enough rows. `risks` is (seeds, rows)."""
    seeds = len(risks)
    bins = calibration_bin(risks).ravel()
    weights = np.tile(weight, seeds)
    total = np.bincount(bins, weights, CALIBRATION_BINS)
    predicted = np.bincount(bins, weights * risks.ravel(), CALIBRATION_BINS)
    observed = np.bincount(bins, weights * np.tile(positive, seeds), CALIBRATION_BINS)
    large_enough = np.bincount(bins, minlength=CALIBRATION_BINS) >= _MIN_ROWS_PER_BIN * seeds
    return predicted[large_enough] / total[large_enough], observed[large_enough] / total[large_enough]
