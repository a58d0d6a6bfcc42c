"""The small convolutional classifier that the experiments train, and an autoencoder with the same encoder."""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg_gan.generators.optimisation import cosine_decay, set_learning_rate
from ecg_gan.generators.runtime import seeded
from ecg_gan.networks.layers import as_image, convolution, lead_scaling

BATCH_SIZE = 64
FEATURES = 64
_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.05
_DROPOUT = 0.2
_WIDTHS = 16, 32, 32, 48, 48, 48
_KERNEL = 7
_MIN_MAP_LENGTH = 16
_MAX_SCALING_ROWS = 5000
_VALUES_AT_ONCE = 200_000


class ConvEncoder(nn.Module):
    """From rows (batch, leads, samples) in the table's unit to (batch, FEATURES).

    A beat's waves lie at fixed positions, so its last feature map is flattened. A strip's beats lie anywhere, so its
    map goes through global average and max pooling.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self, values: np.ndarray, strips: bool) -> None:
        """`values` are the training rows, which set the scale."""
        super().__init__()
        subsample = torch.from_numpy(values[:: 1 + len(values) // _MAX_SCALING_ROWS])
        for name, tensor in lead_scaling(subsample).items():
            self.register_buffer(name, tensor)
        self.strips = strips

        channels, length = values.shape[1:]
        halvings = max(1, math.ceil(math.log2(length / _MIN_MAP_LENGTH)))
        # Long rows take a larger first stride, so that the last layer always sees several beats.
        first_stride = 2 ** (1 + max(0, halvings - len(_WIDTHS)))
        layers: list[nn.Module] = []
        for index, width in enumerate(_WIDTHS[:halvings]):
            stride = first_stride if index == 0 else 2
            kernel = max(_KERNEL, 2 * stride + 1)
            layers += [convolution(channels, width, kernel, stride, bias=False), nn.BatchNorm2d(width), nn.ReLU(True)]
            channels = width
            length = math.ceil(length / stride)
        self.maps = nn.Sequential(*layers)
        self.hidden = nn.Linear(channels * (2 if strips else length), FEATURES)

    def standardised(self, rows: Tensor) -> Tensor:
        return (rows - self.centre) / self.scale

    def forward(self, rows: Tensor) -> Tensor:
        maps = self.maps(as_image(self.standardised(rows)))[:, :, 0]
        if self.strips:
            return self.hidden(torch.cat([maps.mean(2), maps.amax(2)], 1))
        return self.hidden(maps.flatten(1))


class Classifier(nn.Module):
    """From rows (batch, leads, samples) to logits (batch, classes). `values` are the training rows."""

    def __init__(self, values: np.ndarray, classes: int, strips: bool) -> None:
        super().__init__()
        self.encoder = nn.Sequential(ConvEncoder(values, strips), nn.ReLU())
        self.scores = nn.Linear(FEATURES, classes)

    def forward(self, rows: Tensor) -> Tensor:
        return self.scores(F.dropout(self.encoder(rows), _DROPOUT, self.training))

    def restricted_to(self, classes: list[int]) -> Self:
        """A copy that chooses among these classes only."""
        restricted = copy.deepcopy(self)
        restricted.scores.weight = nn.Parameter(self.scores.weight.detach()[classes])
        restricted.scores.bias = nn.Parameter(self.scores.bias.detach()[classes])
        return restricted

    def features(self, values: np.ndarray) -> np.ndarray:
        """The last hidden layer, (rows, FEATURES)."""
        return _predict(self.encoder, values)

    def log_probs(self, values: np.ndarray) -> np.ndarray:
        """The log probability of each class, (rows, classes)."""
        return _predict(nn.Sequential(self, nn.LogSoftmax(dim=1)), values)


class Autoencoder(nn.Module):
    """Features that are learnt without labels."""

    def __init__(self, values: np.ndarray, strips: bool, latent_size: int = 16) -> None:
        super().__init__()
        self.body = ConvEncoder(values, strips)
        self.encoder = nn.Sequential(self.body, nn.ReLU(), nn.Linear(FEATURES, latent_size))
        self.decoder = nn.Sequential(nn.Linear(latent_size, 128), nn.ReLU(), nn.Linear(128, values[0].size))

    def loss(self, rows: Tensor) -> Tensor:
        return F.smooth_l1_loss(self.decoder(self.encoder(rows)), self.body.standardised(rows).flatten(1))

    def features(self, values: np.ndarray) -> np.ndarray:
        """The latent code, (rows, latent_size)."""
        return _predict(self.encoder, values)


def train_classifier(
    values: np.ndarray, classes: np.ndarray, strips: bool, steps: int, seed: int, weights: np.ndarray | None = None
) -> Classifier:
    """Train a classifier with cross-entropy.

    Args:
        values: (rows, leads, samples), float32, in any unit.
        classes: (rows,), class ids that run from 0.
        strips: whether the rows are strips rather than beats.
        weights: (classes,), by which the losses of each class's rows are multiplied.
    """
    with seeded(seed):
        network = Classifier(values, int(classes.max()) + 1, strips)
        rows = torch.from_numpy(values)
        targets = torch.from_numpy(classes.astype(np.int64))
        class_weights = None if weights is None else torch.from_numpy(weights.astype(np.float32))

        def loss(batch: Tensor) -> Tensor:
            # torch's own mean divides by the batch's weights, which would shrink those of rare classes.
            return F.cross_entropy(network(rows[batch]), targets[batch], class_weights, reduction="none").mean()

        optimise(network, loss, shuffled_batches(len(rows), steps))
    return network


def train_autoencoder(values: np.ndarray, strips: bool, steps: int, seed: int) -> Autoencoder:
    """Train an autoencoder on `values`, (rows, leads, samples) in float32."""
    with seeded(seed):
        network = Autoencoder(values, strips)
        rows = torch.from_numpy(values)
        optimise(network, lambda batch: network.loss(rows[batch]), shuffled_batches(len(rows), steps))
    return network


def shuffled_batches(row_count: int, steps: int) -> Tensor:
    """Row numbers (steps, BATCH_SIZE), from as many shuffled epochs as it takes: any table gets the same effort."""
    epochs = math.ceil(steps * BATCH_SIZE / row_count)
    order = torch.cat([torch.randperm(row_count) for _ in range(epochs)])
    return order[: steps * BATCH_SIZE].view(steps, BATCH_SIZE)


def optimise(network: nn.Module, loss: Callable[[Tensor], Tensor], batches: Tensor, lr: float = _LEARNING_RATE) -> None:
    """AdamW with a short warm-up and a cosine decay. The last step's weights are kept, whatever they score.

    Args:
        loss: gives the loss of a batch from its row numbers.
        batches: (steps, batch size), row numbers.
    """
    optimizer = torch.optim.AdamW(network.parameters(), lr, weight_decay=_WEIGHT_DECAY, fused=True)
    network.train()
    for step, batch in enumerate(batches):
        progress = (step + 0.5) / len(batches)
        set_learning_rate(optimizer, lr * min(10 * progress, cosine_decay(progress)))
        optimizer.zero_grad()
        loss(batch).backward()
        optimizer.step()
    network.eval()


@torch.no_grad()
def _predict(network: nn.Module, values: np.ndarray) -> np.ndarray:
    batches = torch.from_numpy(values).split(max(1, _VALUES_AT_ONCE // values[0].size))
    return torch.cat([network(batch) for batch in batches]).double().numpy()
