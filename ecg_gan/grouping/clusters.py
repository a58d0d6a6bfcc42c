"""Cluster patients by k-means, and choose the number of groups by stability.

K-means splits any long cloud across its long axis, and does so again in every resample. So stability alone would find
groups in everything. Each number of groups is therefore also tried on Gaussian clouds with the cohort's covariance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.metrics import silhouette_score

from ecg_gan.evaluation.metrics.clustering import fit_clusters, jaccard_overlaps, jaccard_stability
from ecg_gan.generators.runtime import one_thread
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

MIN_STABILITY = 0.6  # of every group. Below it, Hennig advises against interpreting a cluster
# Well above the usual 2 or 3, since the encoder bends even a Gaussian cloud of ECGs a little.
MIN_SEPARATION = 4.5
# Cut into many pieces, a bent cloud beats a straight one, so only two and three groups are tested.
_MAX_TESTED_GROUPS = 3
RESAMPLES = 50
REFERENCE_CLOUDS = 30
COMPONENTS = 8
_MIN_PATIENTS = 10
_MIN_MEAN_GROUP_SIZE = 5
_MAX_TRIED_GROUPS = 6
_MAX_GROUPS = 12
_STARTS = 20
_MAX_SILHOUETTE_PATIENTS = 2000
# Added to both instabilities, so that their ratio stays steady where both are near zero.
_INSTABILITY_OFFSET = 0.1


@dataclass(frozen=True)
class Clustering:
    """One number of groups.

    Attributes:
        group_of_patient: (patients,), from 0, with the largest group first.
        stabilities: (groups,), each one's mean Jaccard index with its counterpart in a bootstrap sample (Hennig 2007).
        agreement: (patients,), the share of bootstrap samples in which each stays in their group.
        reference_stability: the mean stability of as many groups in the Gaussian clouds.
        separation: by how many standard deviations the mean silhouette exceeds those clouds'. NaN if not tested.
    """

    group_of_patient: np.ndarray
    stabilities: np.ndarray
    agreement: np.ndarray
    reference_stability: float
    separation: float

    @property
    def count(self) -> int:
        return len(self.stabilities)

    @property
    def stability(self) -> float:
        return float(self.stabilities.mean())

    @property
    def relative_instability(self) -> float:
        """Fewer groups are more stable by chance, so the choice among them rests on this ratio."""
        return (1 - self.stability + _INSTABILITY_OFFSET) / (1 - self.reference_stability + _INSTABILITY_OFFSET)


@dataclass(frozen=True)
class Groups:
    """
    Attributes:
        points: (patients, components), what was clustered.
        chosen: None if no number of groups is stable, and none was asked for.
    """

    points: np.ndarray
    tried: list[Clustering]
    chosen: Clustering | None = None

    @property
    def separation(self) -> float:
        """The evidence that the cohort is more than one cloud."""
        return max(clustering.separation for clustering in self.tried if clustering.count <= _MAX_TESTED_GROUPS)

    def is_stable(self, clustering: Clustering) -> bool:
        return bool(self.separation >= MIN_SEPARATION and clustering.stabilities.min() >= MIN_STABILITY)

    @property
    def group_of_patient(self) -> np.ndarray:
        return self.chosen.group_of_patient if self.chosen else np.zeros(len(self.points), int)


def find_groups(embeddings: np.ndarray, count: int | None, seed: int, reporter: Reporter) -> Groups:
    """Group the rows of `embeddings`, (patients, features), into `count` groups or into the most stable number."""
    counts = _counts_to_try(len(np.unique(embeddings, axis=0)), count)
    rng = np.random.default_rng(seed)
    tried = []
    with one_thread():
        points = _to_points(embeddings)
        clouds = [_to_points(cloud) for cloud in gaussian_clouds(embeddings, REFERENCE_CLOUDS, rng)]
        for done, n_groups in enumerate(counts, 1):
            tried.append(_cluster(points, clouds, n_groups, np.random.default_rng([seed, n_groups])))
            reporter.progress_or_stop("Grouping", done, len(counts))
    groups = Groups(points, tried)
    if count:
        candidates = [clustering for clustering in tried if clustering.count == count]
    else:
        candidates = list(filter(groups.is_stable, tried))
    return replace(groups, chosen=min(candidates, key=lambda clustering: clustering.relative_instability, default=None))


def gaussian_clouds(embeddings: np.ndarray, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Random rotations of the sample. Each has exactly its covariance, and if it is Gaussian, is as likely as it."""
    _, singular_values, axes = np.linalg.svd(embeddings - embeddings.mean(axis=0), full_matrices=False)
    rank = min(len(embeddings) - 1, len(singular_values))
    clouds = []
    for _ in range(count):
        noise = rng.standard_normal((len(embeddings), rank))
        basis, _ = np.linalg.qr(noise - noise.mean(axis=0))
        clouds.append(basis * singular_values[:rank] @ axes[:rank])
    return clouds


def _counts_to_try(distinct_patients: int, count: int | None) -> list[int]:
    if distinct_patients < _MIN_PATIENTS:
        raise UserError(
            f"Grouping needs at least {_MIN_PATIENTS} different patients, and there are {distinct_patients}."
        )
    most = distinct_patients // _MIN_MEAN_GROUP_SIZE
    counts = list(range(2, min(most, _MAX_TRIED_GROUPS) + 1))
    if count is None:
        return counts
    most = min(most, _MAX_GROUPS)
    if not isinstance(count, int | np.integer) or not 2 <= count <= most:
        raise UserError(f"With {distinct_patients:,} patients, {setting('groups')} is from 2 to {most}, not {count!r}.")
    return sorted({*counts, int(count)})


def _to_points(embeddings: np.ndarray) -> np.ndarray:
    """The leading principal components, after each patient's distance from the mean is replaced by its square root.

    K-means would otherwise give a few extreme ECGs groups of their own, and leave the mild ones all together.
    """
    centred = embeddings - embeddings.mean(axis=0)
    compressed = centred / np.sqrt(np.linalg.norm(centred, axis=1, keepdims=True) + 1e-12)
    left, singular_values, _ = np.linalg.svd(compressed - compressed.mean(axis=0), full_matrices=False)
    return (left * singular_values)[:, :COMPONENTS]


def _cluster(points: np.ndarray, clouds: list[np.ndarray], count: int, rng: np.random.Generator) -> Clustering:
    def fit(sample: np.ndarray, starts: int = 5) -> Any:
        return fit_clusters("kmeans", sample, count, int(rng.integers(2**32)), starts)

    def refit(sample: np.ndarray) -> np.ndarray:
        return fit(sample[rng.integers(len(sample), size=len(sample))]).predict(sample)

    model = fit(points, _STARTS)
    largest_first = np.argsort(-np.bincount(model.labels_, minlength=count), kind="stable")
    groups = np.argsort(largest_first)[model.labels_]
    stabilities = []
    agreement = []
    for _ in range(RESAMPLES):
        resampled = refit(points)
        overlaps = jaccard_overlaps(groups, resampled, count)
        stabilities.append(overlaps.max(axis=1))
        agreement.append(overlaps.argmax(axis=1)[groups] == resampled)

    references = [(cloud, fit(cloud).labels_) for cloud in clouds]
    reference_stability = np.mean([jaccard_stability(labels, refit(cloud), count) for cloud, labels in references])
    separation = np.nan
    if count <= _MAX_TESTED_GROUPS:
        by_chance = [_silhouette(cloud, labels) for cloud, labels in references]
        separation = (_silhouette(points, groups) - np.mean(by_chance)) / (np.std(by_chance, ddof=1) + 1e-9)
    return Clustering(
        groups, np.mean(stabilities, axis=0), np.mean(agreement, axis=0), float(reference_stability), float(separation)
    )


def _silhouette(points: np.ndarray, groups: np.ndarray) -> float:
    rows = slice(None, None, 1 + len(points) // _MAX_SILHOUETTE_PATIENTS)
    return silhouette_score(points[rows], groups[rows]) if np.ptp(groups[rows]) else 0
