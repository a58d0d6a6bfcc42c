"""The encoder's features of ECGs, for a classifier or a clustering."""

from typing import NamedTuple

import numpy as np
import torch

from ecg_gan.encoder.network import Encoder, at_encoder_rate, present_leads, shipped_encoder
from ecg_gan.processing.ecgs import Ecgs, rows_as_ecgs
from ecg_gan.signals.core import Signals
from ecg_gan.signals.leads import LIMB_LEADS, STANDARD_LEADS

# Seen alone, a region's leads show a local sign, such as Brugada's, that the embedding of all leads dilutes.
# A stored detector depends on these, and on the order of the features.
_REGIONS = (LIMB_LEADS, ("V1", "V2"), ("V3", "V4"), ("V5", "V6"))
# The share of a classifier's prior variance that each kind of feature gets, relative to the others.
_EMBEDDINGS_VARIANCE = 2
_PREDICTIONS_VARIANCE = 1
_RHYTHM_VARIANCE = 0.4
_FILTER_TARGETS = 4  # the last of the encoder's predictions
_QRS_SAMPLES = slice(33, 52)  # at the encoder's rate


class Features(NamedTuple):
    """
    Attributes:
        values: (ECGs, features). The first `EMBEDDING_SIZE` are the embedding of all the leads.
        importance: (features,), how much each should count before any label is seen.
    """

    values: np.ndarray
    importance: np.ndarray


def embed(signals: Signals) -> np.ndarray:
    """`embed_ecgs` for each row of a table of beats or strips."""
    return embed_ecgs(rows_as_ecgs(signals))


def embed_ecgs(ecgs: Ecgs) -> np.ndarray:
    """Float32 features, (ECGs, features), of any of the 12 leads.

    They are half-whitened principal components, so that the difference of two class means is a good classifier. Whole
    ECGs then have five of their rhythm. An ECG without a usable beat has zeros.
    """
    encoder = shipped_encoder()
    embeddings = encoder.embed(torch.tensor(ecgs.beats.values), ecgs.beats.info) * encoder.component_stds.sqrt()
    features = embeddings.numpy()
    if ecgs.rhythms is not None:
        features = np.hstack([features, ecgs.rhythms.astype(np.float32)])
    features[~ecgs.is_usable] = 0
    return features


def classifier_features(ecgs: Ecgs, encoder: Encoder) -> Features:
    """The embeddings of all the leads and of each region, then the encoder's own predictions, then any rhythm."""
    beats = torch.tensor(ecgs.beats.values)
    is_present = present_leads(ecgs.beats.info.leads)
    predictions = encoder.predict(beats, ecgs.beats.info)
    embeddings = [encoder.project(predictions)]
    for region in _REGIONS:
        in_region = is_present & torch.tensor([lead in region for lead in STANDARD_LEADS])
        if in_region.any() and not in_region.equal(is_present):
            embeddings.append(encoder.project(encoder.predict(beats, ecgs.beats.info, in_region)))

    blocks = [torch.cat(embeddings, 1).numpy(), predictions.numpy()]
    importances = [
        _with_total_variance(np.tile(encoder.component_stds.sqrt().numpy(), len(embeddings)), _EMBEDDINGS_VARIANCE),
        _with_total_variance(np.ones(predictions.shape[1]), _PREDICTIONS_VARIANCE),
    ]
    if ecgs.rhythms is not None:
        blocks.append(ecgs.rhythms)
        importances.append(_with_total_variance(np.ones(ecgs.rhythms.shape[1]), _RHYTHM_VARIANCE))
    return Features(np.hstack(blocks, dtype=float), np.concatenate(importances))


def _with_total_variance(stds: np.ndarray, variance: float) -> np.ndarray:
    return stds * np.sqrt(variance) / np.linalg.norm(stds)


def filter_strengths(beats: Signals) -> np.ndarray:
    """The encoder's guess at the recorder's two kinds of high-pass filter and two of low-pass filter, (rows, 4)."""
    return shipped_encoder().predict(torch.tensor(beats.values), beats.info)[:, -_FILTER_TARGETS:].numpy()


def noise_levels(beats: Signals) -> np.ndarray:
    """The standard deviation of the noise that reaches the encoder, (rows,), in the beats' unit.

    The fourth difference removes the P and T waves, and the QRS is left out. For white noise, its median absolute
    value is 0.6745 times the root of 70 standard deviations.
    """
    differences = np.abs(np.diff(at_encoder_rate(torch.tensor(beats.values), beats.info).numpy(), 4))
    outside_qrs = np.delete(differences, _QRS_SAMPLES, axis=2)
    return np.median(outside_qrs, axis=2).mean(axis=1) / (0.6745 * np.sqrt(70))
