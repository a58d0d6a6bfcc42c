"""Lay out the results of a fidelity run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecg_gan.evaluation.fidelity import privacy, subgroups
from ecg_gan.evaluation.fidelity.assess import Fidelity
from ecg_gan.evaluation.metrics import morphology
from ecg_gan.evaluation.reports.report import Report
from ecg_gan.evaluation.reports.units import unit_of
from ecg_gan.evaluation.reports.verdict import verdict_of
from ecg_gan.generators.guarantee import Guarantee
from ecg_gan.processing.features import FEATURES, row_kind, title_of

_NAMES = {"synthetic": "Synthetic", "real": "Second real sample", "smote": "SMOTE", "jitter": "Jittered copies"}
_FIRST_PAGE = (
    "rr_ms",
    "pr_ms",
    "qrs_ms",
    "qt_ms",
    "r_amplitude",
    "t_amplitude",
    "limb_voltage_mv",
    "low_voltage",
    "qrs_axis_deg",
)


@dataclass(frozen=True)
class _Shown:
    title: str
    unit: str
    note: str
    share: bool


def fidelity_report(result: Fidelity, seed: int, guarantee: Guarantee | None = None) -> Report:
    """`guarantee` is what covers the generator, and not this report."""
    samples, info = result.samples, result.samples.real.info
    warnings = [
        f"These {info.noun}s are simulated, or learnt from simulated ones. They say nothing about patients."
    ] * (samples.real.simulated or samples.synthetic.simulated) + samples.warnings
    if samples.real.origin == "generated":
        warnings.insert(0, f"The {info.noun}s that stand for real ones here are synthetic themselves.")
    rows = {
        "real": len(samples.real),
        "synthetic": len(samples.synthetic),
        "training": samples.train and len(samples.train),
    }
    content: dict[str, Any] = {
        "distances": result.distances,
        "rows": rows
        | {"distances": result.distance_rows, "comparisons": len(samples.reference), "privacy": len(samples.synthetic)},
        "unit": "patient" if samples.by_patient else "beat",
        "held_out": samples.held_out,
        "folds": len(samples.folds),
        "guarantee": guarantee and guarantee.to_json(),
        "evidence": result.evidence,
        "comparisons": result.scores,
        "classifier_features": result.inception,
        "strip_similarity": result.strips,
        "groups": result.groups,
        "privacy": result.privacy,
        "sampling": _sampling(result),
    }
    shown, absent = _features(result)
    real = samples.real.sample(1000, np.random.default_rng(seed))
    mean_beat = samples.real.values.mean(axis=0, keepdims=True)
    held_out = "held-out " * (samples.held_out and not samples.folds)
    folds = ""
    if samples.folds:
        what = "Realism, variety and membership are" if samples.cross_validated else "Membership is"
        folds = f" {what} cross-validated in {len(samples.folds)} folds. All else is of this very generator."
    page = {
        "title": f"Synthetic {info.noun}s: {', '.join(list(samples.real.present_labels().values())[:6])}",
        "subtitle": f"{rows['synthetic']:,} synthetic against {rows['real']:,} {held_out}real {info.noun}s "
        f"of {info.describe()}.{folds}",
        "noun": info.noun,
        # Naming the copies would tell a recipient which rows are real people.
        "shareable_verdict": verdict_of(samples, result.evidence, replace(result.privacy["synthetic"], copies=[])),
        "guarantee": guarantee,
        "first_page": [name for name in _FIRST_PAGE if name in shown and name in result.evidence.features],
        "result": result,
        "samples": samples,
        "names": _NAMES,
        "kinds": morphology.KINDS,
        "average_beat": morphology.summarise(
            "euclidean", real.values, mean_beat, result.distances["euclidean"].threshold
        ).productivity,
        "shown": shown,
        "absent": absent,
        "kind": row_kind(samples.real),
        "lead": info.leads[info.main_lead],
        "sampling": content["sampling"],
    }
    return Report(
        "fidelity", verdict_of(samples, result.evidence, result.privacy["synthetic"]), warnings, content, page
    )


def _features(result: Fidelity) -> tuple[dict[str, _Shown], list[str]]:
    """The features that some beat has, and the titles of those that none has."""
    real, shown, absent = result.samples.real, {}, []
    for name in result.groups[0].real:
        feature = FEATURES.get(name)
        title = title_of(name)
        if not any(group.real[name].real.measured or group.real[name].other.measured for group in result.groups):
            absent.append(title)
            continue
        unit = unit_of(name, real.info)
        whose = f", {feature.in_kaggle_row}" if feature and feature.in_kaggle_row and row_kind(real) == "kaggle" else ""
        shown[name] = _Shown(title, unit, unit + whose, unit in ("share", "leads"))
    return shown, absent


def _sampling(result: Fidelity) -> list[str]:
    samples = result.samples
    notes = [
        f"The answers rest on {len(samples.units):,} real and {len(samples.drawn):,} synthetic rows"
        + f", one for each {samples.unit}" * samples.by_patient
        + ". Ranges are 90% intervals.",
        f"Every synthetic row is searched for among all real rows. The attacks use "
        f"at most {privacy.MOST_ROWS:,} of them, and the tables for each class {subgroups.MOST_ROWS:,} a side.",
        f"The productivity threshold comes from all pairs among at most {morphology.THRESHOLD_ROWS} random real rows.",
    ]
    if row_kind(samples.real) == "strip":
        notes.append("Coverage, precision and the privacy check compare the median beat of each strip.")
        notes.append("Copies are also sought among all single beats.")
    if result.distance_rows != (len(samples.real), len(samples.synthetic)):
        notes.insert(
            0,
            "The paper's figures use a random subsample of {:,} real and {:,} synthetic rows.".format(
                *result.distance_rows
            ),
        )
    if result.scores:
        second = "the training rows" if samples.held_out and not samples.folds else "another half of the real rows"
        notes.insert(
            0,
            f"The baselines use a random subsample of {len(samples.reference):,} rows a column"
            + f" ({result.side_by_side_rows:,} for the distances)" * (result.side_by_side_rows < len(samples.reference))
            + f". The second real sample is from {second}.",
        )
    return notes
