"""Lay out the results of a fidelity run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ecg_gan.evaluation import morphology, privacy, subgroups
from ecg_gan.evaluation.fidelity import Fidelity
from ecg_gan.evaluation.report import Report
from ecg_gan.evaluation.verdict import judge
from ecg_gan.plots import ecg
from ecg_gan.plots import fidelity as plots
from ecg_gan.plots.style import REAL, SYNTHETIC
from ecg_gan.signals.core import concatenate
from ecg_gan.signals.features import FEATURES, as_beats, row_kind
from ecg_gan.signals.units import millivolts_per

_NAMES = {"synthetic": "Synthetic", "real": "Second real sample", "smote": "SMOTE", "jitter": "Jittered copies"}


@dataclass(frozen=True)
class _Shown:
    title: str
    unit: str
    note: str
    share: bool


def fidelity_report(result: Fidelity, seed: int) -> Report:
    samples, form = result.samples, result.samples.real.form
    warnings = ["These beats are simulated, or learnt from simulated ones. They say nothing about patients."] * (
        samples.real.simulated or samples.synthetic.simulated
    ) + samples.warnings
    rows = {
        "real": len(samples.real),
        "synthetic": len(samples.synthetic),
        "training": samples.train and len(samples.train),
    }
    content: dict[str, Any] = {
        "distances": result.distances,
        "rows": rows
        | {"distances": result.distance_rows, "comparisons": len(samples.reference), "privacy": len(result.checked)},
        "unit": "patient" if samples.by_patient else "beat",
        "held_out": samples.held_out,
        "comparisons": result.scores,
        "classifier_features": result.inception,
        "strip_similarity": result.strips,
        "groups": result.groups,
        "privacy": result.privacy,
        "sampling": _sampling(result),
    }
    shown, absent = _features(result)
    real, synthetic = (side.sample(1000, np.random.default_rng(seed)) for side in (samples.real, samples.synthetic))
    beats = [
        plots.overlays(
            *(as_beats(side.take(slice(300))) if form.cut == "strip" else side for side in (real, synthetic))
        )
    ]
    if form.cut == "strip" and not ecg.has_twelve_leads(form):
        beats += [ecg.on_paper(side.take(slice(2)), colour) for side, colour in ((real, REAL), (synthetic, SYNTHETIC))]
    if ecg.has_twelve_leads(form):
        rows_shown = real.take(slice(2)), synthetic.take(slice(2))
        beats.append(
            ecg.twelve_leads(
                concatenate(rows_shown), ["Real"] * len(rows_shown[0]) + ["Synthetic"] * len(rows_shown[1])
            )
        )
    measured = {name: result.measured[name] for name in ("reference", "synthetic") if result.scores}
    labels = {
        name: f"{f.title} ({f.unit})"
        for name, f in shown.items()
        if name in FEATURES and name in result.measured["reference"]
    }
    figures = {
        "beats": beats,
        "overview": plots.overview(real, synthetic),
        "features": plots.histograms(measured["reference"], measured["synthetic"], labels)
        if labels and measured
        else None,
        "pairs": plots.closest_pairs(result.checked, result.pool, result.closest, bool(samples.train)),
    }
    mean_beat = samples.real.values.mean(axis=0, keepdims=True)
    page = {
        "title": f"Synthetic {form.noun}s: {', '.join(list(samples.real.present_labels().values())[:6])}",
        "subtitle": f"{rows['synthetic']:,} synthetic against {rows['real']:,} {'held-out ' * samples.held_out}real "
        f"{form.noun}s of {form.describe()}.",
        "result": result,
        "samples": samples,
        "figures": figures,
        "names": _NAMES,
        "kinds": morphology.KINDS,
        "average_beat": morphology.summarise(
            "euclidean", real.values, mean_beat, result.distances["euclidean"].threshold
        ).productivity,
        "shown": shown,
        "absent": absent,
        "kind": row_kind(samples.real),
        "lead": form.leads[form.main_lead],
        "sampling": content["sampling"],
    }
    return Report("fidelity", judge(result), warnings, content, page)


def _features(result: Fidelity) -> tuple[dict[str, _Shown], list[str]]:
    """The features that some beat has, and the titles of those that none has."""
    real, shown, absent = result.samples.real, {}, []
    amplitude = (
        "mV"
        if millivolts_per(real.form.unit)
        else {"0..1": "scaled", None: "table unit"}.get(real.form.unit, real.form.unit)
    )
    for name in result.groups[0].real:
        feature = FEATURES.get(name)
        title = feature.title if feature else f"Q wave in {name.removeprefix('q_wave_')}"
        if not any(group.real[name].real.measured or group.real[name].other.measured for group in result.groups):
            absent.append(title)
            continue
        unit = feature.unit.format(amplitude=amplitude) if feature else "share"
        whose = f", {feature.in_kaggle_row}" if feature and feature.in_kaggle_row and row_kind(real) == "kaggle" else ""
        shown[name] = _Shown(title, unit, unit + whose, unit in ("share", "leads"))
    return shown, absent


def _sampling(result: Fidelity) -> list[str]:
    samples = result.samples
    notes = [
        f"The productivity threshold comes from all pairs among at most {morphology.THRESHOLD_ROWS} random real beats.",
        f"The tables for each class use at most {subgroups.MOST_ROWS:,} random beats of each table, "
        f"the privacy check at most {privacy.MOST_ROWS:,} against all training beats, and the figures at most 1,000.",
    ]
    if row_kind(samples.real) == "strip":
        notes.append(
            "Coverage, precision and the privacy check compare the median beat of each strip. The median of unlike "
            "beats is close to the average beat, which can count as a near-copy without being one."
        )
    if result.distance_rows != (len(samples.real), len(samples.synthetic)):
        notes.insert(
            0,
            "The paper's figures use a random subsample of {:,} real and {:,} synthetic beats.".format(
                *result.distance_rows
            ),
        )
    if result.scores:
        second = "the training rows" if samples.held_out else "another half of the real rows"
        notes.insert(
            0,
            f"The side-by-side tables use a random subsample of {len(samples.reference):,} rows a column. "
            f"The second real sample is from {second}.",
        )
    return notes
