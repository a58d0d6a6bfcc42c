"""The estimate of a class's difference, on simulated errors around a known one."""

import numpy as np
import pytest
import torch

from ecg_gan.encoder.network import EMBEDDING_SIZE, shipped_encoder
from ecg_gan.generators.pretrained.shrinkage import estimate_difference


def estimates(true, error_variance, is_disease=False):
    errors = error_variance**0.5 * torch.randn(30, EMBEDDING_SIZE, dtype=torch.float64)
    variance = torch.tensor(error_variance)
    return torch.stack([estimate_difference(true + error, variance, shipped_encoder(), is_disease) for error in errors])


def test_without_error_the_difference_is_kept():
    true = torch.randn(EMBEDDING_SIZE, dtype=torch.float64)
    np.testing.assert_allclose(estimates(true, 1e-8).mean(0), true, atol=1e-3)


def test_of_sampling_error_alone_little_is_kept():
    kept = estimates(torch.zeros(EMBEDDING_SIZE), 0.05).square().mean()
    assert kept < 0.2 * 0.05


def test_a_disease_of_one_sign_is_found_with_half_the_error_and_is_not_diluted():
    loadings = shipped_encoder().loadings.double()
    sign = loadings[loadings.norm(dim=1).argmax()]
    true = 2 * sign / sign.norm()
    assert (estimates(true, 0.1) - true).square().mean() < 0.5 * 0.1
    reach = estimates(true, 0.1, is_disease=True) @ true / (true @ true)
    assert reach.mean().item() == pytest.approx(1.2, abs=0.2)
