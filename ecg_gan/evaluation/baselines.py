"""The simple ways to make more rows, against which a GAN has to earn its keep."""

from dataclasses import replace

import numpy as np

from ecg_gan.evaluation.neighbours import distances
from ecg_gan.signals.core import Signals

_SMOTE_NEIGHBOURS = 5
_JITTER = 0.02


def smote(train: Signals, count: int, rng: np.random.Generator) -> Signals:
    """Points on the line from a row to one of its five nearest neighbours (Chawla et al. 2002)."""
    starts = rng.integers(len(train), size=count)
    ranks = rng.integers(1, min(_SMOTE_NEIGHBOURS, len(train) - 1) + 1, size=count)  # rank 0 is the row itself
    ends = np.empty(count, int)
    for part in np.array_split(np.arange(count), 1 + count * len(train) // 20_000_000):
        between = distances(train.flat[starts[part]], train.flat)
        near = np.argpartition(between, range(ranks.max() + 1), axis=1)
        ends[part] = near[np.arange(len(part)), ranks[part]]
    rows = train.take(starts)
    values = rows.values + rng.random((count, 1, 1), np.float32) * (train.values[ends] - rows.values)
    return replace(rows, values=values, columns={}, origin="generated")


def jittered(train: Signals, count: int, rng: np.random.Generator) -> Signals:
    """Copies with white noise of 2% of each row's deviation. Zero padding stays zero."""
    rows = train.take(np.resize(rng.permutation(len(train)), count))
    noise = _JITTER * rows.values.std(axis=(1, 2), keepdims=True) * rng.standard_normal(rows.values.shape, np.float32)
    return replace(rows, values=rows.values + noise * (rows.values != 0), columns={}, origin="generated")
