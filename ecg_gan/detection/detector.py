"""A trained detector, and its scores of new ECGs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from ecg_gan.detection.familiarity import FamiliarRange
from ecg_gan.encoder.features import classifier_features
from ecg_gan.encoder.network import Encoder
from ecg_gan.encoder.tables import check_readable, in_leads
from ecg_gan.evaluation.metrics.logistic import LogisticModel
from ecg_gan.processing.ecgs import Ecgs, as_ecgs
from ecg_gan.processing.features import row_kind
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

_ECGS_AT_ONCE = 2048


@dataclass(frozen=True)
class CalibratedModel:
    """
    Attributes:
        slope, intercept: Platt's map from the model's log odds to calibrated ones.
        threshold: the share of cases among the training patients. A calibrated risk above it has a likelihood ratio
            above 1, which gives the highest sum of sensitivity and specificity.
    """

    logistic: LogisticModel
    slope: float
    intercept: float
    threshold: float

    def risks(self, features: np.ndarray) -> np.ndarray:
        """The probability of each row being a case, where cases are as common as in the training set."""
        return expit(self.slope * self.logistic.log_odds(features) + self.intercept)


@dataclass(frozen=True)
class Detector:
    """
    Attributes:
        label: the class that it detects.
        info: that of its training rows. With strips, it reads the rhythm too.
        encoder: its own copy, so that its scores outlast a change of the shipped one.
        performance: its cross-validated result, in a sentence.
        recorders: each recorder and sampling rate that its training ECGs are known to come from.
    """

    label: str
    info: SignalInfo
    encoder: Encoder
    model: CalibratedModel
    familiar: FamiliarRange
    performance: str
    recorders: list[str]

    def score(self, ecgs: Ecgs, reporter: Reporter) -> pd.DataFrame:
        """For each ECG, its 'score' and how it is 'unfamiliar'. One without a usable beat has NaN."""
        scores = []
        departures = []
        for start in range(0, len(ecgs), _ECGS_AT_ONCE):
            batch = ecgs.take(slice(start, start + _ECGS_AT_ONCE))
            features = classifier_features(batch, self.encoder).values
            scores.append(self.model.risks(features))
            departures += self.familiar.departures(batch.beats, features)
            reporter.progress("Scoring", len(departures), len(ecgs))
        is_usable = ecgs.is_usable
        return pd.DataFrame(
            {
                "score": np.where(is_usable, np.concatenate(scores), np.nan),
                "unfamiliar": np.where(is_usable, departures, ""),
            }
        )

    def recorder_warnings(self, signals: Signals) -> list[str]:
        """A warning if the rows are known to come from another recorder than any that it learnt from."""
        new = sorted(set(recorders_of(signals)) - set(self.recorders))
        if not (new and self.recorders):
            return []
        return [
            f"The detector learnt from {'; '.join(self.recorders[:3])}, and some of these ECGs are from "
            f"{'; '.join(new[:3])}. Its accuracy may not carry over to another recorder."
        ]


def read_like(info: SignalInfo, signals: Signals, name: str, reporter: Reporter) -> tuple[Ecgs, np.ndarray]:
    """`as_ecgs` for a detector whose training rows have this `info`. Messages call the signals `name`."""
    check_readable(signals, name)
    if info.cut == "strip" and row_kind(signals) != "strip":
        raise UserError(
            f"The detector reads whole ECGs with their rhythm, and {name} holds beats. Give whole ECGs, as "
            f"{setting('cut', 'strip')} makes them."
        )
    rows = in_leads(signals, info.leads)
    if rows is None:
        missing = [lead for lead in info.leads if lead not in signals.info.leads]
        raise UserError(
            f"The detector reads {', '.join(missing)}, which {name} lacks. Learn one from a table without those leads."
        )
    ecgs, ecg_of_row = as_ecgs(rows, reporter)
    return (ecgs if info.cut == "strip" else replace(ecgs, rhythms=None)), ecg_of_row


def recorders_of(signals: Signals) -> list[str]:
    """Such as 'DICOM ELI250 at 500 Hz', each once."""
    acquisitions = () if signals.acquisitions is None else signals.acquisitions
    return sorted({f"{item.recorder} at {item.rate_hz:g} Hz" for item in acquisitions if item.rate_hz})
