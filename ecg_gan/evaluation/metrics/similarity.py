"""The measures and the quality filter of Liu et al. (2025), for strips (rows, leads, samples).

A synthetic strip has no real counterpart, so each piece of it is compared with the real piece that it resembles most,
at the best circular shift in time. Each measure is a mean over the pieces and the leads.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

MAX_STRIPS = 300
# The paper gives no threshold for SSIM, so this is the mean that it reports for its own model.
THRESHOLDS = {"morphological": 0.5, "spectral": 0.8, "ssim": 0.18}
_SSIM_WINDOW = 7
# Over ten seconds two real rhythms fall out of step, and the filter would refuse most real strips.
_PIECE_SECONDS = 5


@dataclass(frozen=True)
class Similarity:
    """One value for each strip.

    Attributes:
        psnr: in dB.
        morphological: Pearson's correlation.
        spectral: the cosine similarity of the amplitude spectra, without 0 Hz.
    """

    psnr: np.ndarray
    ssim: np.ndarray
    morphological: np.ndarray
    spectral: np.ndarray

    @property
    def passes(self) -> np.ndarray:
        """Which strips pass the quality filter."""
        return np.all([getattr(self, name) >= threshold for name, threshold in THRESHOLDS.items()], axis=0)

    def summary(self) -> dict[str, float]:
        means = {name: float(np.mean(values)) for name, values in vars(self).items()}
        return means | {"passing": self.passes.mean()}


def similarity(strips: np.ndarray, real: np.ndarray, rate: float | None) -> Similarity:
    """Score each of `strips` against `real`. Both are (rows, leads, samples) in one unit, and `rate` is in Hz."""
    piece_count = max(1, round(strips.shape[2] / rate / _PIECE_SECONDS)) if rate else 1
    pieces = _split_into_pieces(strips, piece_count)
    matched = best_matches(pieces, _split_into_pieces(real, piece_count)).astype(float)
    pieces = pieces.astype(float)

    data_range = np.ptp(matched, axis=2, keepdims=True).clip(min=1e-9)
    relative_mse = (((pieces - matched) / data_range) ** 2).mean(axis=2)
    psnr = -10 * np.log10(relative_mse.clip(min=1e-10))  # the floor keeps an exact copy at 100 dB, not infinity

    def by_strip(by_piece: np.ndarray) -> np.ndarray:
        return by_piece.reshape(len(strips), -1).mean(axis=1)

    return Similarity(
        psnr=by_strip(psnr),
        ssim=by_strip(ssim(pieces, matched, data_range)),
        morphological=by_strip(_cosine(_centred(pieces), _centred(matched))),
        spectral=by_strip(_cosine(_amplitude_spectrum(pieces), _amplitude_spectrum(matched))),
    )


def best_matches(strips: np.ndarray, real: np.ndarray) -> np.ndarray:
    """For each strip, the circularly shifted real strip with the highest mean correlation over the leads."""
    spectra = fft.rfft(_unit_norm(_centred(strips)))
    real_spectra = fft.rfft(_unit_norm(_centred(real)))
    real_by_frequency = np.ascontiguousarray(real_spectra.conj().transpose(2, 0, 1))  # (frequencies, rows, leads)
    matches = []
    for spectrum in spectra:
        cross_spectra = (real_by_frequency @ spectrum.T[:, :, None])[:, :, 0].T
        correlation = fft.irfft(cross_spectra, strips.shape[2])  # (real rows, shifts)
        row, shift = np.unravel_index(correlation.argmax(), correlation.shape)
        matches.append(np.roll(real[row], shift, axis=1))
    return np.array(matches)


def ssim(a: np.ndarray, b: np.ndarray, data_range: np.ndarray) -> np.ndarray:
    """The structural similarity of Wang et al. (2004) along the last axis, with windows of seven samples."""

    def local_mean(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, _SSIM_WINDOW)[..., _SSIM_WINDOW // 2 : -(_SSIM_WINDOW // 2)]

    mean_a = local_mean(a)
    mean_b = local_mean(b)
    bessel_correction = _SSIM_WINDOW / (_SSIM_WINDOW - 1)
    variance_sum = bessel_correction * (local_mean(a * a + b * b) - mean_a**2 - mean_b**2)
    covariance = bessel_correction * (local_mean(a * b) - mean_a * mean_b)
    c1 = (0.01 * data_range) ** 2
    c2 = (0.03 * data_range) ** 2
    luminance = (2 * mean_a * mean_b + c1) / (mean_a**2 + mean_b**2 + c1)
    return (luminance * (2 * covariance + c2) / (variance_sum + c2)).mean(axis=-1)


def _split_into_pieces(strips: np.ndarray, count: int) -> np.ndarray:
    """`count` rows of equal length for each strip, one strip after another."""
    rows, leads, samples = strips.shape
    length = samples // count
    return strips[..., : count * length].reshape(rows, leads, count, length).swapaxes(1, 2).reshape(-1, leads, length)


def _amplitude_spectrum(values: np.ndarray) -> np.ndarray:
    return np.abs(fft.rfft(values))[:, :, 1:]


def _cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (_unit_norm(a) * _unit_norm(b)).sum(axis=2)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=2, keepdims=True)


def _unit_norm(values: np.ndarray) -> np.ndarray:
    return values / np.linalg.norm(values, axis=2, keepdims=True).clip(min=1e-12)
