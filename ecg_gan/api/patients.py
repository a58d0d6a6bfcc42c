"""Detectors, groups of patients and the encoder's features in Python."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecg_gan.api.generators import make_request
from ecg_gan.api.report import Report
from ecg_gan.api.signals import FilePath, Signals, table_of
from ecg_gan.generators import SEED
from ecg_gan.io.tables.options import AUTOMATIC
from ecg_gan.signals.core import RESEARCH_NOTICE
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import LogReporter

if TYPE_CHECKING:
    import pandas as pd

    from ecg_gan.detection.detector import Detector as InternalDetector
    from ecg_gan.grouping.report import Grouping


class Detector:
    """A detector of one class, from `fit_detector` or `load_detector`. For research, not for diagnosis.

    Attributes:
        report: how good it is. None for one that was loaded, since its file holds no patient.
        threshold: the score above which its sensitivity and specificity hold.
    """

    def __init__(self, detector: "InternalDetector", report: Report | None = None) -> None:
        self._detector = detector
        self.report = report
        self.threshold = detector.model.threshold

    def score(self, signals: Signals) -> np.ndarray:
        """A score from 0 to 1 for each row, or NaN if it has no usable beat. A warning names any unfamiliar rows."""
        from ecg_gan.workflows.score import score_rows, warn_of_doubtful_scores

        reporter = LogReporter(bar=True)
        scores = score_rows(self._detector, table_of(signals).signals, reporter)
        warn_of_doubtful_scores(scores, [f"index {row}" for row in range(len(scores))], reporter)
        return scores["score"].to_numpy(copy=True)

    def save(self, path: FilePath) -> Path:
        """Write it to one file. What that replaces is kept in previous/."""
        from ecg_gan.detection.store import encode_detector
        from ecg_gan.storage.atomic import replace_files

        if Path(path).is_dir():
            raise UserError(f"{path} is a folder. Give a file name, such as detector.pth.")
        replace_files({Path(path): encode_detector(self._detector)})
        return Path(path)

    def __repr__(self) -> str:
        return f"<Detector of {self._detector.label}. {self._detector.performance} {RESEARCH_NOTICE}>"


class Groups:
    """What `group` found. `report` describes the groups."""

    def __init__(self, grouping: "Grouping") -> None:
        self._frame = grouping.frame
        self.report = Report(grouping.report)

    def to_frame(self) -> "pd.DataFrame":
        """The content of groups.csv: a row for each patient."""
        return self._frame.copy()

    def __repr__(self) -> str:
        return repr(self.report)


def embed(signals: Signals) -> np.ndarray:
    """The shipped encoder's features of each row: float32, (rows, features)."""
    from ecg_gan.encoder import features
    from ecg_gan.encoder.tables import check_readable

    rows = table_of(signals).signals
    check_readable(rows)
    return features.embed(rows)


def fit_detector(
    signals: Signals,
    label: int | str,
    *,
    add: Signals | FilePath | Sequence[Signals | FilePath] | None = None,
    prevalence: float | None = None,
    seed: int = SEED,
) -> Detector:
    """Learn the class `label` against the rest, as the detect command does, but without writing a file.

    `add` are synthetic rows, or their files, to train on as well. `prevalence` is for the report's predictive values.
    """
    from ecg_gan.storage.workspace import Workspace
    from ecg_gan.workflows import detect

    table = table_of(signals)
    seed = make_request({"seed": seed}).seed  # validated
    reporter = LogReporter(bar=True)
    items: Sequence[Any] = add if isinstance(add, list | tuple) else [add]
    added = []
    for item in items:
        if isinstance(item, str | PathLike):
            added += detect.read_added(Workspace(), Path(item), AUTOMATIC, reporter)
        elif item is not None:
            added_table = table_of(item)
            generator = item._made_by._stored if item._made_by else None
            added.append(detect.describe_added(Workspace(), added_table, generator))
    detector, report = detect.fit_detector(table, label, added, prevalence, seed, reporter)
    return Detector(detector, Report(report))


def load_detector(path: FilePath) -> Detector:
    """A saved detector. Loading runs no code from the file."""
    from ecg_gan.detection import store

    return Detector(store.load_detector(Path(path)))


def group(signals: Signals, label: int | str | None = None, *, groups: int | None = None, seed: int = SEED) -> Groups:
    """Group the patients of the class `label`, or all patients, as the group command does. It writes no file.

    `groups` is how many to make. By default it is the most stable number, or 1 if none is stable.
    """
    from ecg_gan.workflows.group import group_table

    seed = make_request({"seed": seed}).seed  # validated
    return Groups(group_table(table_of(signals), label, groups, seed, LogReporter(bar=True)))
