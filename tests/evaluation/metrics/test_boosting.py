import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from ecg_gan.evaluation.metrics.boosting import binned, boosted_scores


def test_the_trees_learn_an_interaction_as_well_as_scikit_learn_s_and_never_see_a_held_out_label():
    rng = np.random.default_rng(0)
    features, taught = rng.normal(size=(2000, 12)), np.arange(2000) < 1200
    labels = features[:, 0] * (features[:, 1] > 0) + np.abs(features[:, 2]) + rng.normal(0, 0.5, 2000) > 0.8
    features = features.repeat(4, axis=1)  # as in an ECG, where neighbouring samples say the same
    ours = boosted_scores(binned(features), labels, taught)
    theirs = (
        HistGradientBoostingClassifier(max_iter=60).fit(features[taught], labels[taught]).decision_function(features)
    )
    assert roc_auc_score(labels[~taught], ours[~taught]) > roc_auc_score(labels[~taught], theirs[~taught]) - 0.02
    assert np.array_equal(ours, boosted_scores(binned(features), labels ^ ~taught, taught))
