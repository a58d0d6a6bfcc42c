"""The shipped encoder's features, on patients whom it never saw."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import ecg_gan
from ecg_gan.encoder.features import embed
from ecg_gan.signals.core import concatenate


def similarity(first, second):
    """The median cosine between the two embeddings of each row."""
    a, b = (features / np.linalg.norm(features, axis=1, keepdims=True) for features in (embed(first), embed(second)))
    return np.median((a * b).sum(axis=1))


def with_leads(rows, leads, unit="mV", scale=1):
    values = scale * rows.values[:, [rows.info.leads.index(lead) for lead in leads]]
    return ecg_gan.from_arrays(values, "any", rows.info.rate, unit=unit, leads=leads)


def test_the_unit_the_order_of_leads_and_derived_leads_change_nothing():
    rows = ecg_gan.pretrained().sample(8, 0)
    independent = with_leads(rows, ["V6", "V5", "V4", "V3", "V2", "V1", "aVF", "I"], "uV", 1000)
    features = embed(rows)
    assert features.dtype == np.float32 and features.shape == (8, 64)
    np.testing.assert_allclose(embed(independent), features, atol=0.01)
    np.testing.assert_allclose(embed(rows.take(slice(1))), features[:1], atol=1e-3)


def test_a_patient_is_described_alike_at_another_rate_and_from_few_leads(ptbxl):
    at_100, at_250 = (ptbxl("unseen", 30, rate=rate, stored_hz=250) for rate in (100, 250))
    assert similarity(at_100, at_250) > 0.9
    assert similarity(at_100, with_leads(at_100, ["I", "II", "V2"])) > 0.7
    assert similarity(at_100, at_100.take(np.arange(30) - 1)) < 0.2


@pytest.mark.parametrize(("label", "min_auroc"), [("RVH", 0.85), ("long QT", 0.8)])
def test_ten_patients_are_enough_to_find_a_phenotype_that_it_never_saw(ptbxl, unseen, label, min_auroc):
    cases = embed(ptbxl("rare", 50, label))
    controls = embed(unseen.take(slice(400)))
    direction = cases[:10].mean(axis=0) - controls[:100].mean(axis=0)
    scores = np.concatenate([cases[10:], controls[100:]]) @ direction
    assert roc_auc_score(np.arange(340) < 40, scores) > min_auroc


def test_a_strip_has_its_rhythm_too_and_a_flat_one_has_zeros():
    strips = concatenate([ecg_gan.pretrained(code, cut="strip").sample(12, 0) for code in ("AFIB", "NORM")])
    strips.values[-1] = 0
    features = embed(strips)
    rr_irregularity = features[:-1, 65]
    assert features.shape == (24, 69) and not features[-1].any()
    assert roc_auc_score(np.arange(23) < 12, rr_irregularity) > 0.9
