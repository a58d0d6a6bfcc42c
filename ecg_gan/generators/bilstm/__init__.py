"""The BiLSTM GAN of Speziale et al. (2026), by its own recipe or a tuned one."""

from collections.abc import Callable

import numpy as np
import torch

from ecg_gan.generators.interface import Weights
from ecg_gan.generators.runtime import standard_normal
from gan_core import Generator


def bilstm_sampler(weights: Weights) -> Callable[[int, np.random.Generator], np.ndarray]:
    """Rows (count, outputs) from a BiLSTM generator of any size, in evaluation mode."""
    output_size = len(weights["fc3.bias"])
    noise_size = weights["rnn_layer.weight_ih_l0"].shape[1]
    network = Generator(output_size, noise_size)
    network.load_state_dict(weights)
    network.eval()

    @torch.no_grad()
    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        noise = standard_normal(rng, count, 1, network.noise_size)
        return network(noise)[:, 0].numpy()

    return sample
