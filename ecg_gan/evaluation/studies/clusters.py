"""Experiment 4 of Speziale et al. (2026): do synthetic rows make clusters more accurate or more stable?

All regimes of one seed share one embedding, learnt from real training rows or shipped. The clusters are fitted to each
regime's rows, and scored only on real rows that were held out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import davies_bouldin_score, silhouette_score

from ecg_gan.encoder.features import embed as embed_rows
from ecg_gan.evaluation.metrics.classifier import train_autoencoder, train_classifier
from ecg_gan.evaluation.metrics.clustering import adjusted_rand_index, fit_clusters, jaccard_stability
from ecg_gan.evaluation.metrics.intervals import HELPS, HURTS, UNCLEAR, Interval, bootstrap_weights, confidence_interval
from ecg_gan.evaluation.metrics.neighbours import nearest
from ecg_gan.evaluation.studies.partition import Partition
from ecg_gan.evaluation.studies.regimes import ClassifierTrainingSet, Generate, Regimes
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import label_key
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

BASELINES = "original", "oversampled"
REGIMES = *BASELINES, "gan"
METHODS = {"kmeans": "k-means", "gaussian_mixture": "Gaussian mixture"}
MEASURES = {
    "silhouette": "Silhouette",
    "davies_bouldin": "Davies-Bouldin",
    "ari": "Adjusted Rand index",
    "jaccard": "Jaccard stability",
}
MAX_FITTED_ROWS = 5000
PCA_COMPONENTS = 10
_PRIMARY_MEASURES = "ari", "jaccard"
_MAX_SCORED_ROWS = 3000
_MAX_CLUSTERS = 20

# From rows (rows, leads, samples) to points (rows, components).
_Embed = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ClusterTarget:
    """The held-out rows to score, the column that their clusters should match, and how many clusters to seek."""

    rows: Signals
    column: str
    n_clusters: int

    @property
    def true_labels(self) -> np.ndarray:
        """Each row's true label: its value in the column, or '' where that is missing."""
        return self.rows.columns[self.column]


@dataclass(frozen=True)
class ClusteringResult:
    """The result of the study.

    Attributes:
        embedding: 'classifier', 'autoencoder' or 'encoder'.
        scores: by regime, method and measure, (seeds, 1 + bootstrap resamples). Column 0 is the scored rows as they
            are. Only the adjusted Rand index has resamples.
        embedded: (scored rows, components), under the first seed.
        assignments: by regime and method, the cluster of each scored row under the first seed.
    """

    partition: Partition
    target: ClusterTarget
    embedding: str
    scores: dict[str, dict[str, dict[str, np.ndarray]]]
    embedded: np.ndarray
    assignments: dict[str, dict[str, np.ndarray]]

    def difference(self, baseline: str, method: str, measure: str) -> Interval:
        """The paired difference, GAN minus `baseline`."""
        return confidence_interval(self.scores["gan"][method][measure] - self.scores[baseline][method][measure])

    @property
    def no_verdict_reasons(self) -> list[str]:
        n_seeds = len(self.scores["gan"]["kmeans"]["ari"])
        return self.partition.no_verdict_reasons(self.target.rows, n_seeds)

    def outcome_of(self, measure: str) -> str:
        """Both methods have to agree. To help, the GAN must beat both baselines, and chance."""
        if self.no_verdict_reasons:
            return UNCLEAR
        outcomes_by_baseline = [
            {self.difference(baseline, method, measure).outcome for method in METHODS} for baseline in BASELINES
        ]
        if any(outcomes == {HURTS} for outcomes in outcomes_by_baseline):
            return HURTS
        beats_chance = all(confidence_interval(scores["ari"]).low > 0 for scores in self.scores["gan"].values())
        if beats_chance and all(outcomes == {HELPS} for outcomes in outcomes_by_baseline):
            return HELPS
        return UNCLEAR

    @property
    def outcome(self) -> str:
        outcomes = {self.outcome_of(measure) for measure in _PRIMARY_MEASURES}
        if HURTS in outcomes:
            return HURTS
        return HELPS if HELPS in outcomes else UNCLEAR


def choose_target(partition: Partition, column: str, n_clusters: int | None, seed: int) -> ClusterTarget:
    """Sample the rows to score, and check the request. With no `n_clusters`, seek one for each value of the column."""
    rows = partition.held_out.sample(_MAX_SCORED_ROWS, np.random.default_rng(seed))
    columns_by_key = {label_key(name): name for name in rows.columns}
    if label_key(column) not in columns_by_key:
        raise UserError(f"There is no column {column!r} to compare with. Choose one of: {', '.join(rows.columns)}.")
    column = columns_by_key[label_key(column)]
    n_values = len(set(rows.columns[column]) - {""})
    if n_values < 2:
        raise UserError(f"Column {column!r} has fewer than two values among the held-out rows. Choose another.")
    max_clusters = min(_MAX_CLUSTERS, len(partition.train) // 2, len(rows) - 1)
    if not 2 <= (n_clusters or n_values) <= max_clusters:
        cause = f"not {n_clusters}" if n_clusters else f"and column {column!r} has {n_values} values"
        raise UserError(
            f"These rows allow 2 to {max_clusters} clusters, {cause}. Give another number with {setting('clusters')}."
        )
    return ClusterTarget(rows, column, n_clusters or n_values)


def compare_clusters(
    partition: Partition,
    target: ClusterTarget,
    generate: Generate,
    reporter: Reporter,
    *,
    fill_to: int,
    seeds: list[int],
    steps: int,
    embedding: str,
    refits: int,
) -> ClusteringResult:
    """Cluster each regime's rows by each method, and score the clusters on the target's rows.

    Args:
        fill_to: the number of rows that each class is brought to.
        steps: the training steps of the embedding network.
        embedding: 'classifier', 'autoencoder' or 'encoder'.
        refits: the number of bootstrap resamples of the training patients, for the stability.
    """
    test_weights = bootstrap_weights(partition.groups(target.rows), np.random.default_rng(seeds[0]))
    test_weights[target.true_labels == ""] = 0
    true_ids = np.unique(target.true_labels.astype(str), return_inverse=True)[1]

    seed_scores: dict[str, dict[str, list[dict[str, np.ndarray]]]] = {
        name: {method: [] for method in METHODS} for name in REGIMES
    }
    first_assignments: dict[str, dict[str, np.ndarray]] = {name: {} for name in REGIMES}
    for seed_index, seed in enumerate(seeds):
        regimes = Regimes(partition.train, generate, fill_to, seed)
        embed = _fit_embedding(partition.train, regimes["class_weights"].class_weights, embedding, steps, seed)
        real_points = embed(partition.train.values)
        test_points = embed(target.rows.values)
        if seed_index == 0:
            first_test_points = test_points
        # One bootstrap of the patients serves every regime, so that their stabilities are paired.
        real_counts = bootstrap_weights(partition.groups(partition.train), np.random.default_rng(seed), refits)
        for regime_index, name in enumerate(REGIMES):
            reporter.progress_or_stop("Clustering", seed_index + regime_index / len(REGIMES), len(seeds))
            rng = np.random.default_rng(seed)
            points, nearest_real = _points_to_cluster(partition.train, regimes[name], real_points, embed, rng)
            counts = real_counts[nearest_real].astype(int)
            for method in METHODS:
                assigned, *refitted = _cluster_resamples(method, points, counts, test_points, target.n_clusters, seed)
                stabilities = [jaccard_stability(assigned, other, target.n_clusters) for other in refitted]
                scores = _internal_scores(test_points, assigned)
                scores["ari"] = adjusted_rand_index(true_ids, assigned, test_weights)
                scores["jaccard"] = np.array([np.mean(stabilities) if stabilities else np.nan])
                seed_scores[name][method].append(scores)
                if seed_index == 0:
                    first_assignments[name][method] = assigned
    reporter.progress("Clustering", len(seeds), len(seeds))

    stacked = {name: {method: _stack_seeds(seed_scores[name][method]) for method in METHODS} for name in REGIMES}
    return ClusteringResult(partition, target, embedding, stacked, first_test_points, first_assignments)


def _fit_embedding(train: Signals, class_weights: np.ndarray | None, embedding: str, steps: int, seed: int) -> _Embed:
    """A network's features, reduced by PCA and scaled to a total variance of 1.

    Only the leading principal components are kept, because a mixture's covariances need few dimensions.
    """
    strips = row_kind(train) == "strip"
    features: _Embed
    if embedding == "encoder":
        features = partial(_encoder_features, train)
    elif embedding == "autoencoder":
        features = train_autoencoder(train.values, strips, steps, seed).features
    else:
        features = train_classifier(train.values, train.classes, strips, steps, seed, class_weights).features
    pca = PCA(min(PCA_COMPONENTS, len(train) - 1), svd_solver="covariance_eigh").fit(features(train.values))
    total_std = np.sqrt(pca.explained_variance_.sum()) or 1
    return lambda values: pca.transform(features(values)) / total_std


def _encoder_features(like: Signals, values: np.ndarray) -> np.ndarray:
    rows = Signals(values, np.zeros(len(values), int), like.labels, like.info)
    return embed_rows(rows).astype(float)


def _points_to_cluster(
    real: Signals, regime: ClassifierTrainingSet, real_points: np.ndarray, embed: _Embed, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Embed a sample of the regime's rows, and tie each to a real training row for the bootstrap.

    An added row is resampled with the nearest real row of its class. If added rows stayed put while patients were
    resampled, they would stabilise the clusters merely by being there.

    Returns:
        The points (rows, components), and for each the index of its row in `real`.
    """
    chosen = np.sort(rng.permutation(len(regime.values))[:MAX_FITTED_ROWS])
    points = embed(regime.values[chosen])
    nearest_real = chosen.copy()  # the real rows come first, so each is its own nearest
    for class_id in real.labels:
        is_added = (chosen >= len(real_points)) & (regime.classes[chosen] == class_id)
        if is_added.any():
            class_indices = np.flatnonzero(real.classes == class_id)
            nearest_real[is_added] = class_indices[nearest(points[is_added], real_points[class_indices]).index]
    return points, nearest_real


def _cluster_resamples(
    method: str, points: np.ndarray, counts: np.ndarray, test_points: np.ndarray, n_clusters: int, seed: int
) -> list[np.ndarray]:
    """Fit clusters to each resample of `points`, and give each fit's clusters of `test_points`.

    Args:
        counts: (points, 1 + resamples), how often each point is present. Column 0 is the points as they are.
            A resample with fewer points than clusters is skipped.
    """
    return [
        fit_clusters(method, points.repeat(repeats, axis=0), n_clusters, seed + index).predict(test_points)
        for index, repeats in enumerate(counts.T)
        if repeats.sum() >= n_clusters
    ]


def _internal_scores(points: np.ndarray, clusters: np.ndarray) -> dict[str, np.ndarray]:
    """The validity indices that need no labels, each (1,). They are NaN if all points are in one cluster."""
    has_several_clusters = len(np.unique(clusters)) > 1
    return {
        measure: np.array([score(points, clusters) if has_several_clusters else np.nan])
        for measure, score in (("silhouette", silhouette_score), ("davies_bouldin", davies_bouldin_score))
    }


def _stack_seeds(seed_scores: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {measure: np.array([scores[measure] for scores in seed_scores]) for measure in MEASURES}
