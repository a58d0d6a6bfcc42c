"""Whether the parts of a cohort were recorded differently. A model then learns the recorder, and not the heart."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ecg_gan.encoder.features import filter_strengths, noise_levels
from ecg_gan.evaluation.cohorts.patients import Patients
from ecg_gan.evaluation.cohorts.variables import Variable, categories
from ecg_gan.evaluation.metrics.statistics import auc
from ecg_gan.signals.core import Signals

# A user's column that says where or how an ECG was recorded.
_ACQUISITION_COLUMN = re.compile(
    r"(ecg.?)?(recorder|device|machine|manufacturer|vendor|cart)(.?(model|name|type|id))?"
    r"|site|hospital|cent(er|re)|sampl(e|ing).?(rate|freq).*|(.*[\W_])?hz"
)
_MAX_SETTINGS = 12
_MAX_P = 0.005
_MIN_SHARE_DIFFERENCE = 0.25
# Diseases move these too. Between diagnoses of PTB-XL, the noise and the two high-pass filters reached an AUC of 0.65.
# A bundle branch block looks like a low-pass filter, up to 0.82.
_MIN_NOISE_AUC = 0.72
_MIN_FILTER_AUCS = (0.85, 0.85, 0.95, 0.95)


@dataclass(frozen=True)
class RecordingConditions:
    """How each ECG was recorded.

    Attributes:
        settings: the categories of the recorder, the sampling rate and the like, where they are known.
        noise: in microvolts.
        filters: (ECGs, kinds of filter), the encoder's guess at their strengths.
    """

    settings: list[Variable]
    noise: Variable
    filters: np.ndarray

    @classmethod
    def of(cls, beats: Signals) -> "RecordingConditions":
        columns = {
            name: column
            for name, column in beats.columns.items()
            if _ACQUISITION_COLUMN.fullmatch(name.casefold()) and len(set(column)) <= _MAX_SETTINGS
        }
        if beats.acquisitions is not None:
            columns["File format and device"] = np.array([item.recorder for item in beats.acquisitions], object)
            rates = [f"{item.rate_hz:g} Hz" if item.rate_hz else "" for item in beats.acquisitions]
            columns["Sampling rate"] = np.array(rates, object)
        settings = [variable for name, column in columns.items() for variable in categories(name, column)]
        noise = Variable("noise_uv", "Noise in the median beat", "\u00b5V", 1000 * noise_levels(beats).astype(float))
        return cls(settings, noise, filter_strengths(beats))

    def differences(self, patients: Patients, mask: np.ndarray, name: str) -> list[str]:
        """A sentence for each way in which the ECGs in `mask`, which are called `name`, differ from the others."""
        inside = patients.first_ecgs(mask)
        outside = patients.first_ecgs(~mask)
        found: dict[str, str] = {}
        for variable in self.settings:
            sides = [values[~np.isnan(values)] for values in (variable.values[inside], variable.values[outside])]
            if _shares_differ(*sides):
                found.setdefault(
                    variable.name,
                    f"{variable.name} is {variable.category} in {sides[0].mean():.0%} of {name}, and in "
                    f"{sides[1].mean():.0%} of the others.",
                )
        sentences = list(found.values())
        noise = self.noise.values
        if _values_differ(noise[inside], noise[outside], _MIN_NOISE_AUC):
            sentences.append(
                f"The noise is {np.median(noise[inside]):.1f} \u00b5V in {name}, and {np.median(noise[outside]):.1f} "
                "\u00b5V in the others."
            )
        if any(map(_values_differ, self.filters[inside].T, self.filters[outside].T, _MIN_FILTER_AUCS)):
            sentences.append(f"The ECGs of {name} look as if the recorder's filters were set differently.")
        return sentences


def _shares_differ(first: np.ndarray, second: np.ndarray) -> bool:
    if not (len(first) and len(second)) or abs(first.mean() - second.mean()) < _MIN_SHARE_DIFFERENCE:
        return False
    counts = [[int(side.sum()), int(len(side) - side.sum())] for side in (first, second)]
    separates_fully = abs(first.mean() - second.mean()) == 1
    return bool(separates_fully or stats.fisher_exact(counts).pvalue < _MAX_P)


def _values_differ(first: np.ndarray, second: np.ndarray, min_auc: float) -> bool:
    is_large = abs(auc(first, second) - 0.5) >= min_auc - 0.5
    return bool(is_large and stats.mannwhitneyu(first, second).pvalue < _MAX_P)
