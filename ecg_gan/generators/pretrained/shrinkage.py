"""Shrinkage of the difference between a cohort's means and the generator's.

Part of that difference is sampling error: who happened to be in the cohort. Adapting to it would give those patients
away, and would fit other patients worse. So each estimator keeps only what the error does not explain.
"""

import torch
from torch import Tensor

# Double the sampling variance, for stronger shrinkage.
VARIANCE_INFLATION = 2
# The least prior variance of an effect, so that none is shrunk to exactly zero.
_PRIOR_FLOOR = 0.003
_INITIAL_PRIOR_VARIANCE = 0.05
_ITERATIONS = 60


def james_stein(difference: Tensor, error_variance: Tensor) -> Tensor:
    """Positive-part James-Stein shrinkage of each entry by itself. One within its standard error becomes zero."""
    return difference * (1 - error_variance / (difference**2 + 1e-12)).clamp(min=0)


def sparse_bayesian(
    difference: Tensor, correlation: Tensor, sampling_variance: float, privacy_variance: float
) -> Tensor:
    """Shrink correlated features together, by sparse Bayesian learning (Tipping 2001).

    The model is `difference = correlation @ effects + error`: a disease acts on few features, and the others follow
    by their correlation. Each effect has a Gaussian prior, whose variance is fitted by maximising the evidence.

    Args:
        difference: (features,), in standard deviations.
        correlation: (features, features), between patients.
        sampling_variance: that of the mean of a feature with variance 1.
        privacy_variance: what differential privacy has added to each entry.

    Returns:
        The posterior mean of `correlation @ effects`, (features,).
    """
    correlation = correlation.double()
    identity = torch.eye(len(difference))
    error_covariance = VARIANCE_INFLATION * sampling_variance * correlation + privacy_variance * identity
    weighted_design = correlation @ torch.linalg.inv(error_covariance + 1e-4 * identity)
    fitted_variances = torch.full((len(difference),), _INITIAL_PRIOR_VARIANCE, dtype=torch.float64)
    for _ in range(_ITERATIONS):
        prior_variances = fitted_variances + _PRIOR_FLOOR
        posterior_covariance = torch.linalg.inv(weighted_design @ correlation + torch.diag(1 / prior_variances))
        effects = posterior_covariance @ weighted_design @ difference.double()
        # From 0 to 1: how far the data determine each effect, and not the prior.
        determined = (1 - posterior_covariance.diag() / prior_variances).clamp(min=1e-6)
        fitted_variances = (effects**2 / determined - _PRIOR_FLOOR).clamp(min=0)
    return (correlation @ effects).float()
