"""Apply a detector to new ECGs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecg_gan.detection.detector import Detector, read_like
from ecg_gan.io.cohort import cut_cohort
from ecg_gan.io.manifest import Manifest
from ecg_gan.io.pseudonyms import Pseudonyms
from ecg_gan.io.sources import read_sources, recordings_to_score
from ecg_gan.io.tables.labels import UNLABELLED
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.write import frame_csv
from ecg_gan.processing.cutting import beat_info
from ecg_gan.processing.ecgs import Ecgs, as_ecgs, record_indices
from ecg_gan.signals.core import RESEARCH_NOTICE, Signals
from ecg_gan.storage.atomic import backup_note, replace_files
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count

_MAX_NAMES_SHOWN = 5
_NO_BEAT = "Not scored: it has no usable beat."


def score_rows(detector: Detector, signals: Signals, reporter: Reporter, name: str = "this table") -> pd.DataFrame:
    """`Detector.score` for each row. The single beats of a record share the score of their median."""
    ecgs, ecg_of_row = read_like(detector.info, signals, name, reporter)
    return _score(detector, ecgs, reporter).iloc[ecg_of_row].reset_index(drop=True)


def write_scores(
    workspace: Workspace, detector: Detector, source: Path, options: ReadOptions, out: Path, reporter: Reporter
) -> None:
    """Write a CSV with a row for each ECG of `source`, in its order. One that cannot be scored keeps its row."""
    if out.suffix.lower() != ".csv" or out.is_dir() or out.resolve() == workspace.find(source).resolve():
        raise UserError(f"Cannot write the scores to {out}. Give {setting('out')} a new file name that ends in .csv.")
    with recordings_to_score(workspace, source, options) as manifest:
        if manifest:
            frame = _score_recordings(workspace, detector, manifest, reporter)
        else:
            signals = read_sources(workspace, [source], options, reporter, need_labels=False).signals
            frame = _score_table(detector, signals, source.name, reporter)

    is_scored = frame["score"].notna()
    is_above = frame["score"] > detector.model.threshold
    is_unfamiliar = frame["unfamiliar"] != ""
    names = frame.pop("record") if "record" in frame else "row " + frame["row"].astype(str)
    warn_of_doubtful_scores(frame, names.tolist(), reporter)
    columns = {name: frame[name] for name in ("row", "patient", "label") if name in frame}
    if names.name == "record":
        columns = {"record": names} | columns
    departures = ("Unlike the training ECGs: " + frame["unfamiliar"] + ". ").where(is_unfamiliar, "")
    table = pd.DataFrame(
        {
            **columns,
            "score": frame["score"],
            "above_threshold": is_above.astype("Int8").where(is_scored),
            "unfamiliar": is_unfamiliar.astype("Int8").where(is_scored),
            "note": (departures + frame["note"]).str.strip(),
            "use": RESEARCH_NOTICE,
        }
    )
    backup_folder = replace_files({out: frame_csv(table, digits=10)})
    reporter.say(
        f"Scored {format_count(is_scored.sum(), 'ECG')} for {detector.label}, and {is_above.sum():,} of them above the "
        f"detector's threshold of {detector.model.threshold:.3g}. {detector.performance}\n"
        f"Saved the scores to {out}. They name patients or their files, so handle them as you handle the data."
        f"{backup_note(backup_folder)} {RESEARCH_NOTICE}"
    )


def warn_of_doubtful_scores(scores: pd.DataFrame, names: Sequence[str], reporter: Reporter) -> None:
    """`scores` is as `Detector.score` gives it, and `names` say what to call each ECG."""
    for mask, problem in (
        (scores["score"].isna(), "could not be scored"),
        (scores["unfamiliar"] != "", "unlike those that the detector learnt from, so do not rely on the score"),
    ):
        if mask.any():
            shown = [names[index] for index in np.flatnonzero(mask)[:_MAX_NAMES_SHOWN]]
            more = ", ..." if mask.sum() > len(shown) else ""
            verb = "" if problem.startswith("could") else "is " if mask.sum() == 1 else "are "
            reporter.warn(
                f"{mask.sum():,} of {format_count(len(mask), 'ECG')} {verb}{problem}: {', '.join(shown)}{more}."
            )


def _score(detector: Detector, ecgs: Ecgs, reporter: Reporter) -> pd.DataFrame:
    for warning in detector.recorder_warnings(ecgs.beats):
        reporter.warn(warning)
    return detector.score(ecgs, reporter)


def _score_table(detector: Detector, signals: Signals, name: str, reporter: Reporter) -> pd.DataFrame:
    """The rows of one record are one ECG, and its score is their mean. 'row' is the first of them, from 1."""
    rows = score_rows(detector, signals, reporter, name).assign(row=np.arange(1, len(signals) + 1))
    for column in ("record", "patient"):
        if column in signals.columns:
            rows[column] = signals.columns[column]
    if set(signals.present_labels().values()) != {UNLABELLED}:
        rows["label"] = [signals.labels[class_id] for class_id in signals.classes]
    how = dict.fromkeys(rows.columns, "first") | {"score": "mean", "unfamiliar": "max"}
    frame = rows.groupby(record_indices(signals)).agg(how)
    return frame.assign(note=np.where(frame["score"].isna(), _NO_BEAT, ""))


def _score_recordings(workspace: Workspace, detector: Detector, manifest: Manifest, reporter: Reporter) -> pd.DataFrame:
    """Cut them as the training ECGs were. For a detector of strips, the median beat and the rhythm are all it reads."""
    trained_on = detector.info
    info = beat_info(trained_on.leads, trained_on.rate or 0, "mV", "beat" if trained_on.cut == "beat" else "median")
    cohort = cut_cohort(manifest, info, Pseudonyms(workspace.pseudonym_key), reporter)
    ecgs, ecg_of_row = as_ecgs(cohort.table.signals)
    entries = cohort.entry_indices[np.unique(ecg_of_row, return_index=True)[1]]
    if trained_on.cut == "strip":
        ecgs = replace(ecgs, rhythms=np.array([cohort.results[entry].rhythm for entry in entries]))
    scores = _score(detector, ecgs, reporter).assign(patient=ecgs.beats.patients).set_axis(entries)
    frame = scores.reindex(range(len(manifest.entries))).fillna({"unfamiliar": "", "patient": ""})
    notes = [
        f"Not scored: {result.problem}."
        if result.problem
        else " ".join(f"Note that {text}." for text in result.warnings)
        for result in cohort.results
    ]
    return frame.assign(record=[entry.name for entry in manifest.entries], note=notes)
