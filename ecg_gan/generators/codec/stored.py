"""A codec as part of a generator's weights."""

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from ecg_gan.generators.codec.codes import Codec
from ecg_gan.generators.interface import Weights
from ecg_gan.signals.core import Signals

_KEY_PREFIX = "codec."


def encode_rows(signals: Signals, seed: int, parent: Weights | None) -> tuple[Codec, np.ndarray]:
    """The parent's codec, or else one fitted to `signals`, and the rows' codes (rows, codec.size)."""
    rng = np.random.default_rng(seed)
    with threadpool_limits(1, "blas"):  # sums, and so the weights, would otherwise depend on the core count
        codec = codec_from_weights(parent) if parent else Codec.fit(signals.values, signals.info.leads, rng)
        return codec, codec.encode(signals.values, rng)


def codec_to_weights(codec: Codec) -> Weights:
    """The codec as state-dict entries, to store beside those of a network."""
    return {_KEY_PREFIX + name: torch.from_numpy(array) for name, array in codec.to_arrays().items()}


def codec_from_weights(weights: Weights) -> Codec:
    """The codec that is stored in a generator's weights."""
    arrays = {
        key.removeprefix(_KEY_PREFIX): tensor.numpy() for key, tensor in weights.items() if key.startswith(_KEY_PREFIX)
    }
    return Codec.from_arrays(arrays)


def network_weights(weights: Weights) -> Weights:
    """The network's state dict: a generator's weights without the codec."""
    return {key: tensor for key, tensor in weights.items() if not key.startswith(_KEY_PREFIX)}
