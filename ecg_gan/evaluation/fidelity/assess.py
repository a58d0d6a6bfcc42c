"""Experiments 1 and 2 of Speziale et al. (2026), and the privacy check."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ecg_gan.evaluation.fidelity.evidence import Evidence, gather
from ecg_gan.evaluation.fidelity.inception import Inception, inception_measures
from ecg_gan.evaluation.fidelity.privacy import Closest, Privacy, check_privacy
from ecg_gan.evaluation.fidelity.samples import ENOUGH_ROWS, Samples
from ecg_gan.evaluation.fidelity.subgroups import Group, compare_groups, list_groups
from ecg_gan.evaluation.metrics import detector, morphology, physiology
from ecg_gan.evaluation.metrics.morphology import KINDS, Distances, Kind
from ecg_gan.evaluation.metrics.neighbours import overlap
from ecg_gan.evaluation.metrics.physiology import FeatureTest, JointTests
from ecg_gan.evaluation.metrics.similarity import MOST_STRIPS, similarity
from ecg_gan.processing import features
from ecg_gan.signals.core import Signals
from ecg_gan.support.progress import Reporter

PAPER_ROWS = 10_000
# The work of 10,000 against 10,000 MIT-BIH rows. Larger rows are compared in smaller numbers.
_DEFAULT_CELLS = PAPER_ROWS**2 * 187**2
# Strips are out of step with each other, so the search can skip next to nothing, and must do with far fewer.
_STRIP_CELLS = _DEFAULT_CELLS // 280
_TASK = "Evaluating"


@dataclass(frozen=True)
class Scores:
    """One candidate against the real rows."""

    distances: dict[Kind, Distances]
    coverage: float | None
    precision: float | None
    detector_auc: float | None
    detector_auc_raw: float | None
    features: dict[str, FeatureTest]
    joint: JointTests | None


@dataclass(frozen=True)
class Fidelity:
    """
    distances: from `distance_rows[0]` real rows to `distance_rows[1]` synthetic ones.
    side_by_side_rows: how many of each side stand behind the distances in `scores`.
    scores, privacy: by candidate: 'synthetic', 'real' and, with training rows, 'smote' and 'jitter'.
    measured: the wave measurements behind the answers, for 'real' and 'synthetic'.
    inception, strips: by candidate too; empty without a second class, or if the rows are no strips.
    """

    samples: Samples
    distances: dict[Kind, Distances]
    distance_rows: tuple[int, int]
    side_by_side_rows: int
    scores: dict[str, Scores]
    measured: dict[str, pd.DataFrame]
    groups: list[Group]
    privacy: dict[str, Privacy]
    closest: Closest
    evidence: Evidence
    inception: dict[str, Inception]
    strips: dict[str, dict[str, float]]


def assess(
    samples: Samples,
    classifier_rows: Signals,
    rng: np.random.Generator,
    reporter: Reporter,
    most_rows: int | None = None,
    subgroups: Sequence[str] = (),
) -> Fidelity:
    """`classifier_rows` are real rows of all classes, for the classifier in whose features some measures are taken."""
    info, steps = samples.real.info, len(samples.candidates) + 2
    are_strips = features.row_kind(samples.real) == "strip"
    affordable = int(np.sqrt((_STRIP_CELLS if are_strips else _DEFAULT_CELLS) / (len(info.leads) * info.samples**2)))
    most_rows, wanted_groups = (
        max(2, most_rows or min(PAPER_ROWS, affordable)),
        list(list_groups(samples.real, subgroups)),
    )
    real, synthetic = samples.real.sample(most_rows, rng), samples.synthetic.sample(most_rows, rng)
    among = real.values[: min(morphology.THRESHOLD_ROWS, max(affordable // 10, min(30, max(2, affordable))))]
    thresholds = {kind: morphology.productivity_threshold(kind, among) for kind in KINDS}

    # It is the longest part and needs no interpreter, so it runs while the rest keeps only one core busy.
    with morphology.Search(real.values, synthetic.values, thresholds) as search:
        reporter.progress(_TASK, 0, steps)
        theirs, ours, size = features.measure(samples.units), features.measure(samples.drawn), len(samples.reference)
        evidence, scores = gather(samples, theirs, ours, rng), {}
        side = min(size, max(most_rows, affordable))
        for done, (name, rows) in enumerate(samples.candidates.items(), 1):
            near = {
                kind: morphology.summarise(kind, samples.reference.values[:side], rows.values[:side], thresholds[kind])
                for kind in KINDS
            }
            if name == "synthetic":
                scores[name] = _synthetic_scores(evidence, near, _joint_tests(theirs[:size], ours[:size], rng))
            else:
                scores[name] = _baseline_scores(samples, name, evidence, near, theirs[:size], rng)
            reporter.progress(_TASK, done, steps)
        groups = compare_groups(samples, wanted_groups, theirs, ours, evidence.features, rng)
        reporter.progress(_TASK, steps - 1, steps)
        leaks, closest = check_privacy(samples, rng)
        inception = inception_measures(samples, classifier_rows, rng)
        strips = {
            name: similarity(rows.values[:MOST_STRIPS], samples.reference.values[:MOST_STRIPS], info.rate).summary()
            for name, rows in samples.candidates.items()
            if are_strips
        }
        reporter.progress(_TASK, steps, steps)
        distances = search.result(partial(reporter.progress, "Nearest neighbours"))
    measured = {"real": theirs, "synthetic": ours}
    sizes = (len(real), len(synthetic)), side
    return Fidelity(samples, distances, *sizes, scores, measured, groups, leaks, closest, evidence, inception, strips)


def _synthetic_scores(evidence: Evidence, distances: dict[Kind, Distances], joint: JointTests | None) -> Scores:
    """The answers' own figures, so that no measure has a second value."""
    coverage = evidence.coverage.value if evidence.coverage else None
    auc = evidence.detector.value if evidence.detector else None
    return Scores(distances, coverage, evidence.precision, auc, evidence.detector_raw, evidence.features, joint)


def _baseline_scores(
    samples: Samples,
    name: str,
    evidence: Evidence,
    distances: dict[Kind, Distances],
    of_reference: pd.DataFrame,
    rng: np.random.Generator,
) -> Scores:
    rows = samples.candidates[name]
    auc = evidence.usual_detector if name == "real" else None
    if name != "real" and len(rows) >= ENOUGH_ROWS:
        auc = detector.detect(samples.reference, rows, rng).value
    shared = overlap(features.as_beats(samples.reference).flat, features.as_beats(rows).flat)
    measured = features.measure(rows)
    tests = physiology.compare_each(of_reference, measured)
    joint = _joint_tests(of_reference, measured, rng)
    return Scores(distances, shared.coverage, shared.precision, auc, None, tests, joint)


def _joint_tests(real: pd.DataFrame, other: pd.DataFrame, rng: np.random.Generator) -> JointTests | None:
    summary = [name for name in real.columns if name in features.FEATURES and name != "low_voltage"]
    return physiology.compare_jointly(real[summary], other, rng)
