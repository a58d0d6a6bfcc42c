"""A table of beats, median beats or strips as ECGs: a median beat for each and, from strips, the rhythm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ecg_gan.processing import features
from ecg_gan.processing.cutting import Cutter, beat_info
from ecg_gan.processing.rhythm import RHYTHM_FEATURES, heart_rate_bpm, rhythm_features, rr_variation
from ecg_gan.signals.acquisition import Acquisition
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.progress import SILENT, Reporter


@dataclass(frozen=True)
class Ecgs:
    """
    Attributes:
        beats: one for each ECG, in mV. A strip without a usable beat has zeros.
        rhythms: (ECGs, RHYTHM_FEATURES), if whole ECGs were seen.
    """

    beats: Signals
    rhythms: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.beats)

    @property
    def is_usable(self) -> np.ndarray:
        """A mask of the ECGs that are not flat in every lead."""
        return np.ptp(self.beats.values, axis=2).any(axis=1)

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, beats=self.beats.take(rows), rhythms=None if self.rhythms is None else self.rhythms[rows])

    def measure(self, reporter: Reporter = SILENT) -> pd.DataFrame:
        """All the measurements of `features.measure` that these ECGs allow."""
        frame = features.measure(
            self.beats, lambda done: reporter.progress("Measuring", done, len(self)), extended=True
        )
        if self.rhythms is not None:
            frame["rr_variation"] = rr_variation(self.rhythms)
        return frame.dropna(axis="columns", how="all")


def as_ecgs(signals: Signals, reporter: Reporter = SILENT) -> tuple[Ecgs, np.ndarray]:
    """The table's ECGs, and the index of each row's ECG. A record's single beats make one; any other row is one."""
    ecg_of_row = np.arange(len(signals))
    if features.row_kind(signals) == "beat":
        ecg_of_row = record_indices(signals)
        signals = _median_of_each_record(signals, ecg_of_row)
    return rows_as_ecgs(signals, reporter), ecg_of_row


def rows_as_ecgs(signals: Signals, reporter: Reporter = SILENT) -> Ecgs:
    """An ECG for each row."""
    info = signals.info
    millivolts = signals.values * np.float32(millivolts_per(info.unit) or 1)
    if not (info.rate and features.has_measurable_strips(signals)):
        return Ecgs(replace(signals, values=millivolts, info=replace(info, unit="mV", cut=info.cut or "beat")))

    info_of_beat = beat_info(info.leads, info.rate, "mV", "median")
    beats = np.zeros((len(signals), len(info.leads), info_of_beat.samples), np.float32)
    rhythms = np.zeros((len(signals), RHYTHM_FEATURES))
    acquisitions = np.full(len(signals), Acquisition()) if signals.acquisitions is None else signals.acquisitions.copy()
    for row, strip in enumerate(millivolts):
        cutter = Cutter(strip.astype(float), np.zeros(info.samples, bool), info.rate)
        median_beat = cutter.median().rows
        if len(median_beat):
            beats[row] = median_beat[0]
            rhythms[row] = rhythm_features(cutter)
            acquisitions[row] = replace(acquisitions[row], heart_rate_bpm=heart_rate_bpm(cutter))
        reporter.progress("Finding beats", row + 1, len(signals))
    return Ecgs(replace(signals, values=beats, info=info_of_beat, acquisitions=acquisitions), rhythms)


def record_indices(signals: Signals) -> np.ndarray:
    """The index of each row's record, (rows,), in the order of their first rows.

    A row is a record of its own if it is a median beat, or does not name both its record and its patient: a record's
    name may be just 'ECG1'. So is every row of a table that labels single beats, where the class changes in a record.
    """
    own_record = np.arange(len(signals))
    if "record" not in signals.columns or signals.patients is None or signals.info.cut == "median":
        return own_record
    records = signals.columns["record"]
    is_named = (records != "") & (signals.patients != "")
    keys = pd.MultiIndex.from_arrays([signals.patients, records, np.where(is_named, -1, own_record)])
    indices = keys.factorize()[0]
    has_beat_labels = pd.Series(signals.classes).groupby(indices).nunique().max() > 1
    return own_record if has_beat_labels else indices


def _median_of_each_record(beats: Signals, record_of_row: np.ndarray) -> Signals:
    order = np.argsort(record_of_row, kind="stable")
    starts = np.flatnonzero(np.diff(record_of_row[order], prepend=-1))
    if len(starts) == len(beats):
        return beats
    medians = [_median(beats.values[rows]) for rows in np.split(order, starts[1:])]
    return replace(beats.take(order[starts]), values=np.array(medians))


def _median(beats: np.ndarray) -> np.ndarray:
    """`np.median` over the first axis. For a dozen beats, sorting is nearly twice as fast."""
    ordered = np.sort(beats, axis=0)
    return (ordered[(len(beats) - 1) // 2] + ordered[len(beats) // 2]) / 2
