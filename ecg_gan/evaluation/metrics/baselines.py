"""Simple ways to make more rows: the baselines that a generator has to beat.

Each function gives `count` rows with the shape and the unit of `train`.
"""

from dataclasses import replace

import numpy as np

from ecg_gan.evaluation.metrics.neighbours import distances
from ecg_gan.signals.core import Signals

_SMOTE_NEIGHBOURS = 5
_PAIRS_AT_ONCE = 20_000_000
_JITTER_RELATIVE_STD = 0.02
# Both are fractions of a row's length.
_MAX_STRETCH = 0.08
_MAX_SHIFT = 0.02
_ROW_LOG_GAIN_STD = 0.1
_LEAD_LOG_GAIN_STD = 0.1


def smote(train: Signals, count: int, rng: np.random.Generator) -> Signals:
    """Points on the line from a row to one of its five nearest neighbours (Chawla et al. 2002)."""
    starts = rng.integers(len(train), size=count)
    ranks = rng.integers(1, min(_SMOTE_NEIGHBOURS, len(train) - 1) + 1, size=count)  # rank 0 is the row itself
    unique_starts, inverse = np.unique(starts, return_inverse=True)
    batches = np.array_split(unique_starts, 1 + len(unique_starts) * len(train) // _PAIRS_AT_ONCE)
    rank_count = ranks.max() + 1
    neighbours = np.concatenate(
        [
            np.argpartition(distances(train.flat[batch], train.flat), range(rank_count))[:, :rank_count]
            for batch in batches
        ]
    )
    ends = neighbours[inverse, ranks]
    rows = train.take(starts)
    fractions = rng.random((count, 1, 1), np.float32)
    values = rows.values + fractions * (train.values[ends] - rows.values)
    return replace(rows, values=values, columns={}, origin="generated")


def jittered(train: Signals, count: int, rng: np.random.Generator) -> Signals:
    """Copies with white noise of 2% of each row's standard deviation. Zero padding stays zero."""
    rows = train.take(np.resize(rng.permutation(len(train)), count))
    noise_std = _JITTER_RELATIVE_STD * rows.values.std(axis=(1, 2), keepdims=True)
    noise = noise_std * rng.standard_normal(rows.values.shape, np.float32)
    return replace(rows, values=rows.values + noise * (rows.values != 0), columns={}, origin="generated")


def augmented(train: Signals, count: int, rng: np.random.Generator) -> Signals:
    """Jittered copies that are also stretched about the R peak and shifted, with a random gain for each lead."""
    rows = jittered(train, count, rng)
    samples = train.info.samples
    r_index = train.info.r_index or 0
    stretch, shift = rng.uniform(-1, 1, (2, count, 1, 1))
    stretched = r_index + (np.arange(samples) - r_index) * (1 + _MAX_STRETCH * stretch)
    positions = (stretched + _MAX_SHIFT * samples * shift).clip(0, samples - 1)

    row_log_gains = rng.normal(0, _ROW_LOG_GAIN_STD, (count, 1, 1))
    lead_log_gains = rng.normal(0, _LEAD_LOG_GAIN_STD, (count, len(train.info.leads), 1))
    gains = np.exp(row_log_gains + lead_log_gains)
    return replace(rows, values=(_interpolate(rows.values, positions) * gains).astype(np.float32))


def _interpolate(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear interpolation at fractional sample numbers, (rows, 1, samples)."""
    floor = np.minimum(positions.astype(int), values.shape[2] - 2)
    before = np.take_along_axis(values, floor, axis=2)
    after = np.take_along_axis(values, floor + 1, axis=2)
    return before + (positions - floor) * (after - before)
