"""The mixture's operations against closed forms, importance sampling and scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn import mixture

from ecg_gan.generators.pretrained.mixture import GaussianMixture


def random_mixture(components, seed=0):
    rng = np.random.default_rng(seed)
    roots = np.tril(rng.normal(0, 0.3, (components, 3, 3))) + np.eye(3)
    return GaussianMixture(*map(torch.tensor, (rng.normal(size=components), rng.normal(size=(components, 3)), roots)))


def test_samples_have_its_mean_and_covariance():
    gaussians = random_mixture(4)
    samples = gaussians.sample(200_000, np.random.default_rng(0)).numpy()
    np.testing.assert_allclose(samples.mean(axis=0), gaussians.mean, atol=0.02)
    np.testing.assert_allclose(np.cov(samples.T), gaussians.covariance, atol=0.04)


def test_tilting_one_gaussian_shifts_it():
    gaussian = random_mixture(1)
    target = gaussian.mean + torch.tensor([2.0, -1, 0.5])
    tilted = gaussian.with_mean(target)
    np.testing.assert_allclose(tilted.mean, target, atol=0.02)
    np.testing.assert_allclose(tilted.covariance, gaussian.covariance)


@pytest.mark.parametrize("seed", range(3))
def test_a_tilted_mixture_is_the_old_one_with_exponential_weights(seed):
    gaussians = random_mixture(4, seed)
    samples = gaussians.sample(400_000, np.random.default_rng(0)).double().numpy()
    weights = np.exp(samples @ [0.4, -0.3, 0.2])
    tilted = gaussians.with_mean(torch.tensor(np.average(samples, axis=0, weights=weights)))
    np.testing.assert_allclose(tilted.covariance, np.cov(samples.T, aweights=weights), atol=0.06)


def test_reweighting_is_the_e_step_of_scikit_learn():
    gaussians = random_mixture(4)
    points = gaussians.sample(50, np.random.default_rng(0)).double() + 1
    reference = mixture.GaussianMixture(4)
    reference.weights_ = gaussians.weights.numpy()
    reference.means_ = gaussians.means.numpy()
    reference.precisions_cholesky_ = np.linalg.inv(gaussians.covariance_roots.numpy()).transpose(0, 2, 1)
    expected = (reference.predict_proba(points.numpy()).sum(axis=0) + 10 * reference.weights_) / 60
    np.testing.assert_allclose(gaussians.reweighted(points, 10).weights, expected)


@pytest.mark.parametrize("components", [1, 4])
@pytest.mark.parametrize("directions", [[[1.0, 2, 0]], np.eye(3).tolist()], ids=["one", "all"])
def test_narrowing_lowers_the_variance_keeps_the_mean_and_never_widens(components, directions):
    gaussians = random_mixture(components)
    directions = torch.tensor(directions, dtype=torch.float64)
    variance = gaussians.variance_along(directions)
    narrowed = gaussians.narrowed(directions, variance / 4)
    scores = narrowed.sample(50_000, np.random.default_rng(0)).double() @ directions.T
    assert scores.var(0).sum().item() == pytest.approx(variance / 4, rel=0.05)
    np.testing.assert_allclose(narrowed.mean, gaussians.mean, atol=0.02)
    assert gaussians.narrowed(directions, 2 * variance) is gaussians


def test_a_product_with_a_gaussian_is_the_old_mixture_with_gaussian_weights():
    gaussians = random_mixture(4)
    samples = gaussians.sample(400_000, np.random.default_rng(0)).double().numpy()
    precision = np.diag([1, 0.3, 0])
    offsets = samples - gaussians.mean.numpy()
    weights = np.exp(-0.5 * (offsets @ precision * offsets).sum(axis=1))
    product = gaussians._times_gaussian(torch.tensor(precision))
    np.testing.assert_allclose(product.mean, np.average(samples, axis=0, weights=weights), atol=0.02)
    np.testing.assert_allclose(product.covariance, np.cov(samples.T, aweights=weights), atol=0.03)
