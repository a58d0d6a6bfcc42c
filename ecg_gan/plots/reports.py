"""The figures of each kind of report."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecg_gan.evaluation.reports.report import Report
from ecg_gan.evaluation.studies.regimes import TITLES
from ecg_gan.plots import clusters, fidelity, style, utility
from ecg_gan.processing.features import FEATURES, as_beats
from ecg_gan.signals.core import concatenate

_MOST_CLASSES = 8
_Figures = dict[str, list[Figure]]


def render(report: Report, shareable: bool = False) -> str:
    """The report as one offline page. A `shareable` fidelity report is its first page without any real ECG."""
    draw = {"fidelity": _fidelity, "utility": _utility, "clusters": _clusters, "pretrain": _pretrain, "curve": _curve}
    report = replace(report, verdict=report.page["shareable_verdict"]) if shareable else report
    figures = (_synthetic_only if shareable else draw[report.kind])(report.page, report.seed)
    return report.to_html({name: [style.png(f, 130) for f in some] for name, some in figures.items()}, shareable)


def _synthetic_only(page: dict[str, Any], seed: int) -> _Figures:
    """Where copies were found, a synthetic row may be a patient's too."""
    shown = page["samples"].synthetic.sample(2, np.random.default_rng(seed))
    safe = not page["result"].privacy["synthetic"].copied
    return {"paper": [fidelity.on_paper(shown, ["Synthetic"] * len(shown))] if safe else [], "closest": []}


def _fidelity(page: dict[str, Any], seed: int) -> _Figures:
    result, samples = page["result"], page["samples"]
    real, synthetic = (side.sample(1000, np.random.default_rng(seed)) for side in (samples.real, samples.synthetic))
    measured = result.measured
    labels = {n: f"{f.title} ({f.unit})" for n, f in page["shown"].items() if n in FEATURES and n in measured["real"]}
    sides = measured["real"], measured["synthetic"]
    return {
        "paper": [
            fidelity.on_paper(concatenate([real.take(slice(1)), synthetic.take(slice(1))]), ["Real", "Synthetic"])
        ],
        "closest": [fidelity.closest_pairs(result.closest, 1)],
        "beats": [fidelity.overlays(*(as_beats(side.take(slice(300))) for side in (real, synthetic)))],
        "overview": [fidelity.overview(real, synthetic)],
        "features": [fidelity.histograms(*sides, labels)] if labels and result.scores else [],
        "pairs": [fidelity.closest_pairs(result.closest, 6)],
    }


def _utility(page: dict[str, Any], _: int) -> _Figures:
    measure, curves = page["result"].measure, list(page["curves"].items())[:_MOST_CLASSES]
    gains = {TITLES[name]: found[measure] for name, found in page["differences"].items()}
    return {
        "gains": [utility.gains(gains, page["measures"][measure])],
        "curves": [utility.curves(found, label, share) for label, (found, share) in curves],
    }


def _curve(page: dict[str, Any], _: int) -> _Figures:
    gains = {name: by_rival["augmented"] for name, by_rival in page["differences"].items()}
    return {"curve": [utility.by_patients(page["auroc"], gains)]}


def _clusters(page: dict[str, Any], _: int) -> _Figures:
    points, target = page["result"].embedded, page["result"].target
    return {
        "labelled": [clusters.by_label(points, target.known, target.column)],
        "maps": [clusters.maps(points, page["panels"])],
        "beats": [clusters.mean_beats(as_beats(target.rows), page["panels"])],
    }


def _pretrain(page: dict[str, Any], _: int) -> _Figures:
    return {"curves": [utility.learning_curves(page["curves"], page["unit"])]}
