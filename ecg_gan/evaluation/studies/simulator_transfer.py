"""Does pre-training on simulated strips help a classifier of real ones (Nonaka and Seita 2026)?"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt
from torch.nn import functional as F

from ecg_gan.evaluation.metrics import classification
from ecg_gan.evaluation.metrics.classification import CHANCE_AUROC
from ecg_gan.evaluation.metrics.classifier import BATCH_SIZE, Classifier, optimise
from ecg_gan.evaluation.metrics.intervals import UNCLEAR, Interval, bootstrap_weights, confidence_interval
from ecg_gan.evaluation.studies.partition import Partition, subsample_positive_patients
from ecg_gan.generators.runtime import seeded
from ecg_gan.processing.features import row_kind
from ecg_gan.processing.filters import resample
from ecg_gan.signals.core import SignalInfo, Signals, concatenate
from ecg_gan.simulation.rhythms import RHYTHMS, STRIP_SECONDS
from ecg_gan.simulation.simulator import simulate, z_score
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

ARMS = {"real_only": "Real only", "pretrained": "Pre-trained"}
MEASURES = {"auroc": "AUROC", "auprc": "AUPRC"}
_RATE_HZ = 100.0
_MIN_STRIP_SECONDS = 5
_HIGHPASS_HZ = 0.5
# Both arms get one learning rate. It is half the usual, so that what was pre-trained is not overwritten at once.
_REAL_LEARNING_RATE = 2e-3
_PRETRAINING_LEARNING_RATE = 2 * _REAL_LEARNING_RATE

# By measure, (seeds, 1 + bootstrap resamples). Column 0 is the held-out rows as they are.
Scores = dict[str, np.ndarray]


@dataclass(frozen=True)
class RhythmResult:
    """The result for one rhythm against normal.

    Attributes:
        simulated_only: the scores of the pre-trained network before it sees a real strip.
        by_size: each arm's scores, by the number of real training patients with the rhythm.
    """

    partition: Partition
    simulated_only: Scores
    by_size: dict[int, dict[str, Scores]]

    @property
    def label(self) -> str:
        return self.partition.labels[1]

    def gain(self, size: int | None = None, measure: str = "auroc") -> Interval:
        """Pre-trained minus real only. With no `size`, the mean over the sizes."""
        selected = [self.by_size[size]] if size else self.by_size.values()
        differences = [arms["pretrained"][measure] - arms["real_only"][measure] for arms in selected]
        return confidence_interval(np.mean(differences, axis=0))

    @property
    def no_verdict_reasons(self) -> list[str]:
        n_seeds = len(self.simulated_only["auroc"])
        return self.partition.no_verdict_reasons(self.partition.held_out, n_seeds)

    @property
    def outcome(self) -> str:
        """That of the mean gain, provided that an arm beats chance at the largest size."""
        largest = self.by_size[max(self.by_size)]
        beats_chance = any(confidence_interval(scores["auroc"]).low > CHANCE_AUROC for scores in largest.values())
        return self.gain().outcome if beats_chance and not self.no_verdict_reasons else UNCLEAR


def prepare_lead_ii(signals: Signals) -> Signals:
    """Lead II at 100 Hz, high-pass filtered against baseline wander and z-scored, as (rows, 1, samples).

    Real and simulated strips both go through this.
    """
    info = signals.info
    if info.rate is None:
        raise UserError(f"Pre-training needs the sampling rate of the strips. Give it with {setting('rate')}.")
    if row_kind(signals) != "strip" or info.samples < _MIN_STRIP_SECONDS * info.rate:
        raise UserError(
            f"Pre-training needs strips of {_MIN_STRIP_SECONDS} s or more, and these rows have {info.describe()}. "
            "Make the table with the command: ecg-gan preprocess --manifest FILE --cut strip."
        )
    if len(info.leads) > 1 and "II" not in info.leads:
        raise UserError(f"The simulator draws lead II, and these strips have only {' '.join(info.leads)}.")
    values = signals.values[:, info.main_lead, : round(STRIP_SECONDS * info.rate)]
    values = resample(values, info.rate, _RATE_HZ)[0]
    values = values[:, : round(STRIP_SECONDS * _RATE_HZ)]
    highpass = butter(2, _HIGHPASS_HZ, "highpass", fs=_RATE_HZ, output="sos")
    values = z_score(sosfiltfilt(highpass, values))
    lead_info = SignalInfo(values.shape[1], ("II",), _RATE_HZ, cut="strip")
    return replace(signals, values=values[:, None].astype(np.float32), info=lead_info)


def compare_pretraining(
    partitions: Mapping[str, Partition],
    reporter: Reporter,
    *,
    sizes: list[int],
    seeds: list[int],
    steps: int,
    simulated_strips: int,
    simulated_steps: int,
) -> dict[str, RhythmResult]:
    """Pre-train a network for each seed, then compare fine-tuning it with training from scratch, for each rhythm.

    Args:
        partitions: by rhythm, real strips of it and of normal rhythm, from `prepare_lead_ii`.
        sizes: numbers of real training patients with the rhythm. One beyond the patients at hand means all of them.
        steps: the training steps on real strips.
        simulated_strips: how many to simulate of each rhythm.
        simulated_steps: the pre-training steps.
    """
    simulated = concatenate(
        [
            prepare_lead_ii(chunk)
            for index, rhythm in enumerate(RHYTHMS)
            for chunk in simulate(rhythm, simulated_strips, [seeds[0], index], rate=_RATE_HZ)
        ]
    )
    # Crop to the real strips' length, or the networks of the two arms would differ in depth.
    real_info = next(iter(partitions.values())).train.info
    simulated = replace(simulated, values=simulated.values[:, :, : real_info.samples], info=real_info)

    pretrained = {}
    for done, seed in enumerate(seeds):
        reporter.progress_or_stop("Pre-training", done, len(seeds))
        with seeded(seed):
            network = Classifier(simulated.values, len(RHYTHMS), strips=True)
            pretrained[seed] = _fit(network, simulated, simulated_steps, _PRETRAINING_LEARNING_RATE)
    reporter.progress("Pre-training", len(seeds), len(seeds))
    return {
        rhythm: _compare_arms(rhythm, partition, pretrained, sizes, steps, reporter)
        for rhythm, partition in partitions.items()
    }


def _compare_arms(
    rhythm: str,
    partition: Partition,
    pretrained: dict[int, Classifier],
    sizes: list[int],
    steps: int,
    reporter: Reporter,
) -> RhythmResult:
    """`pretrained` holds each seed's network, with an output for every simulated rhythm."""
    held_out = partition.held_out
    first_seed = next(iter(pretrained))
    test_weights = bootstrap_weights(partition.groups(held_out), np.random.default_rng(first_seed))
    normal_and_rhythm = [0, list(RHYTHMS).index(rhythm)]
    binary_pretrained = {seed: network.restricted_to(normal_and_rhythm) for seed, network in pretrained.items()}

    def score(networks: list[Classifier]) -> Scores:
        seed_scores = []
        for network in networks:
            logits = classification.log_odds(network.log_probs(held_out.values), 1)
            seed_scores.append(classification.ranking_measures(logits, held_out.classes == 1, test_weights))
        return {measure: np.array([scores[measure] for scores in seed_scores]) for measure in MEASURES}

    n_cases = partition.units_per_class(partition.train)[1]
    sizes = sorted({min(size, n_cases) for size in sizes})
    n_runs = len(sizes) * len(pretrained)
    by_size = {}
    for size_index, size in enumerate(sizes):
        networks_by_arm: dict[str, list[Classifier]] = {arm: [] for arm in ARMS}
        for seed_index, seed in enumerate(pretrained):
            reporter.progress_or_stop(RHYTHMS[rhythm], size_index * len(pretrained) + seed_index, n_runs)
            train = subsample_positive_patients(partition.train, size, np.random.default_rng(seed))
            for arm in ARMS:
                with seeded(seed):
                    # Both arms build a new network, so that they use the same random numbers and get the same batches.
                    network = Classifier(train.values, 2, strips=True)
                    if arm == "pretrained":
                        network = copy.deepcopy(binary_pretrained[seed])
                    networks_by_arm[arm].append(_fit(network, train, steps, _REAL_LEARNING_RATE))
        by_size[size] = {arm: score(networks) for arm, networks in networks_by_arm.items()}
    reporter.progress(RHYTHMS[rhythm], n_runs, n_runs)
    return RhythmResult(partition, score(list(binary_pretrained.values())), by_size)


def _fit(network: Classifier, rows: Signals, steps: int, learning_rate: float) -> Classifier:
    """Train with class-balanced sampling. Each batch is cropped to a random four fifths of its strips' length."""
    values = torch.from_numpy(rows.values)
    targets = torch.from_numpy(rows.classes)
    max_offset = rows.info.samples // 5
    crop_length = 4 * max_offset

    def loss(batch: torch.Tensor) -> torch.Tensor:
        offset = int(torch.randint(max_offset + 1, ()))
        return F.cross_entropy(network(values[batch, :, offset : offset + crop_length]), targets[batch])

    batch_size = BATCH_SIZE // 2
    sampling_weights = 1 / torch.bincount(targets)[targets]
    batches = torch.multinomial(sampling_weights, steps * batch_size, replacement=True).view(steps, batch_size)
    optimise(network, loss, batches, learning_rate)
    return network
