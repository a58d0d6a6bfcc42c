"""The figures of each kind of report."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecg_gan.evaluation.reports.report import Report
from ecg_gan.evaluation.studies.regimes import REGIME_TITLES, WITHOUT_SYNTHETIC
from ecg_gan.plots import clusters, detector, ecg, fidelity, style, utility
from ecg_gan.processing.features import FEATURES, to_median_beats
from ecg_gan.signals.core import concatenate

_MAX_PLOTTED_CLASSES = 8
_MAX_PLOTTED_ROWS = 1000
_MAX_OVERLAY_ROWS = 300
_DPI = 130
# By the name under which the report's template places them.
_Figures = dict[str, list[Figure]]


def render(report: Report, shareable: bool = False) -> str:
    """The report as one offline HTML page. A `shareable` fidelity report is its first page without any real ECG."""
    if shareable:
        report = replace(report, verdict=report.page["shareable_verdict"])
        figures = _shareable_figures(report.page, report.seed)
    else:
        figures = _FIGURES_BY_KIND[report.kind](report.page, report.seed)
    images = {name: [style.png(figure, _DPI) for figure in group] for name, group in figures.items()}
    return report.to_html(images, shareable)


def _shareable_figures(page: dict[str, Any], seed: int) -> _Figures:
    """Synthetic examples only. There are none if copies were found, since a synthetic row may then be a patient's."""
    examples = page["samples"].synthetic.sample(2, np.random.default_rng(seed))
    if page["result"].privacy["synthetic"].copied:
        return {"paper": [], "closest": []}
    return {"paper": [fidelity.titled_on_paper(examples, ["Synthetic"] * len(examples))], "closest": []}


def _fidelity_figures(page: dict[str, Any], seed: int) -> _Figures:
    result = page["result"]
    real = page["samples"].real.sample(_MAX_PLOTTED_ROWS, np.random.default_rng(seed))
    synthetic = page["samples"].synthetic.sample(_MAX_PLOTTED_ROWS, np.random.default_rng(seed))
    example_pair = concatenate([real.take(slice(1)), synthetic.take(slice(1))])
    real_beats = to_median_beats(real.take(slice(_MAX_OVERLAY_ROWS)))
    synthetic_beats = to_median_beats(synthetic.take(slice(_MAX_OVERLAY_ROWS)))
    real_features = result.measured["real"]
    synthetic_features = result.measured["synthetic"]
    feature_labels = {
        name: f"{feature.title} ({feature.unit})"
        for name, feature in page["shown"].items()
        if name in FEATURES and name in real_features
    }
    has_features = feature_labels and result.scores
    return {
        "paper": [fidelity.titled_on_paper(example_pair, ["Real", "Synthetic"])],
        "closest": [fidelity.closest_pairs(result.closest, max_pairs=1)],
        "beats": [fidelity.overlays(real_beats, synthetic_beats)],
        "overview": [fidelity.spectra_and_pca(real, synthetic)],
        "features": [fidelity.histograms(real_features, synthetic_features, feature_labels)] if has_features else [],
        "pairs": [fidelity.closest_pairs(result.closest, max_pairs=6)],
    }


def _utility_figures(page: dict[str, Any], _seed: int) -> _Figures:
    metric = page["result"].measure
    gains = {REGIME_TITLES[baseline]: by_metric[metric] for baseline, by_metric in page["differences"].items()}
    class_curves = list(page["curves"].items())[:_MAX_PLOTTED_CLASSES]
    return {
        "gains": [utility.forest_plot(gains, page["measures"][metric])],
        "curves": [
            utility.classifier_curves(by_regime, label, prevalence) for label, (by_regime, prevalence) in class_curves
        ],
    }


def _learning_curve_figures(page: dict[str, Any], _seed: int) -> _Figures:
    return {"curve": [utility.learning_curves(page["auroc"], page["gains"][WITHOUT_SYNTHETIC])]}


def _cluster_figures(page: dict[str, Any], _seed: int) -> _Figures:
    points = page["result"].embedded
    target = page["result"].target
    return {
        "labelled": [clusters.embedding_by_label(points, target.true_labels, legend_title=target.column)],
        "maps": [clusters.embedding_by_cluster(points, page["panels"])],
        "beats": [clusters.mean_beats(to_median_beats(target.rows), page["panels"])],
    }


def _pretraining_figures(page: dict[str, Any], _seed: int) -> _Figures:
    return {"curves": [utility.pretraining_curves(page["curves"], page["unit"])]}


def _median_beats(page: dict[str, Any]) -> Figure:
    """A beat for each column of the table of patients."""
    titles = [f"{column['title']} (n = {column['patients']:,})" for column in page["columns"]]
    return ecg.draw_to_scale(page["beats"], titles)


def _detector_figures(page: dict[str, Any], _seed: int) -> _Figures:
    learnt = page["learnt"]
    titles = {name: f"{title}: {page['aurocs'][name].mean:.2f}" for name, title in page["titles"].items()}
    threshold = learnt.detector.model.threshold
    return {
        "beats": [_median_beats(page)],
        "curves": [detector.roc_and_calibration(page["curves"], titles, page["reliability"])],
        "scores": [detector.scores_by_class(learnt.predictions.risks, learnt.outcomes.is_case, threshold)],
    }


def _group_figures(page: dict[str, Any], _seed: int) -> _Figures:
    return {
        "beats": [_median_beats(page)],
        "map": [clusters.embedding_by_label(page["groups"].points, page["names"], legend_title="")],
    }


_FIGURES_BY_KIND = {
    "detector": _detector_figures,
    "groups": _group_figures,
    "fidelity": _fidelity_figures,
    "utility": _utility_figures,
    "clusters": _cluster_figures,
    "pretrain": _pretraining_figures,
    "curve": _learning_curve_figures,
}
