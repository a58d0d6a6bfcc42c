"""Half-whitened principal component analysis, which gives a network its coordinates.

Whitening divides each score by its standard deviation. Half whitening divides by the square root of that, so the
leading components still count for more in a loss, and the small ones are not lost.
"""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

_Array = TypeVar("_Array", np.ndarray, Tensor)


def half_whitening_scale(stds: _Array, reference_std: float) -> _Array:
    """The divisor of each component's scores. It turns a standard deviation of `reference_std` into 1."""
    return stds**0.5 * reference_std**0.5


def principal_axes(rows: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The leading axes of `rows` (rows, features) about zero.

    Returns:
        The standard deviation along each, (count,), and the axes as unit vectors, (count, features).
    """
    rows = rows.double()
    variances, axes = torch.linalg.eigh(rows.T @ rows / len(rows))
    stds = variances.flip(0)[:count].clamp(min=1e-9).sqrt()
    return stds.float(), axes.T.flip(0)[:count].float()


class HalfWhitenedPCA(nn.Module):
    """From rows (rows, features) to scores (rows, count) and back.

    Args:
        store_feature_scale: whether the state dict holds `feature_scale`.

    Attributes:
        feature_scale: (features,), divides each feature first. It is 1 unless it is set before `fit`. A feature
            with a smaller scale counts for more.
    """

    mean: Tensor
    feature_scale: Tensor
    components: Tensor
    score_scale: Tensor

    def __init__(self, features: int, count: int, store_feature_scale: bool = False) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("feature_scale", torch.ones(features), persistent=store_feature_scale)
        self.register_buffer("components", torch.zeros(count, features))
        self.register_buffer("score_scale", torch.ones(count))

    def fit(self, rows: Tensor) -> None:
        self.mean = rows.mean(0)
        stds, self.components = principal_axes(self._standardise(rows), len(self.components))
        self.score_scale = half_whitening_scale(stds, stds.mean().item())

    def encode(self, rows: Tensor) -> Tensor:
        return self._standardise(rows) @ self.components.T / self.score_scale

    def decode(self, scores: Tensor) -> Tensor:
        return (scores * self.score_scale) @ self.components * self.feature_scale + self.mean

    def _standardise(self, rows: Tensor) -> Tensor:
        return (rows - self.mean) / self.feature_scale
