"""Adapt to a cohort's strips by moment matching: first to their median beats, then to their rhythm and their noise.

As for beats, the cohort is read only through noisy sums. Synthetic strips are segmented and measured just as the real
ones are, and the `StripAdaptation` is moved until both have the same means.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.interface import Settings
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained import recorder
from ecg_gan.generators.pretrained.adapting import BeatMomentMatcher
from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.budget import GaussianMechanism
from ecg_gan.generators.pretrained.cohort import CohortMeans, Query, rows_by_patient
from ecg_gan.generators.pretrained.shrinkage import VARIANCE_INFLATION, james_stein
from ecg_gan.generators.pretrained.strips import rhythms
from ecg_gan.generators.pretrained.strips.composer import Composer, StripAdaptation
from ecg_gan.generators.pretrained.strips.noise import ALL_BAND_CENTRES_HZ, BURST_STATISTIC_COUNT, band_centres
from ecg_gan.generators.pretrained.strips.parameters import StripParameters, measure_parameters
from ecg_gan.generators.pretrained.strips.sampling import StripGenerator
from ecg_gan.generators.pretrained.strips.segmentation import (
    RR_VARIABILITY,
    SegmentedStrip,
    is_irregularly_irregular,
    segment,
)
from ecg_gan.generators.pretrained.strips.timing import PAC, PVC
from ecg_gan.processing.cutting import Cutter, beat_info
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.leads import INDEPENDENT_LEADS
from ecg_gan.signals.units import millivolts_per
from ecg_gan.support.errors import UserError, setting

# These three add up to the run's privacy budget. The beats split their part again, among their own three sums.
_BEATS_BUDGET_FRACTION = 0.64
_RHYTHM_QUERY = Query(clip_norm=1.4, budget_fraction=0.2)
_NOISE_QUERY = Query(clip_norm=3.5, budget_fraction=0.16)
# The rhythm flags that segmentation can detect, and so the ones that are adapted.
_FLAGS = [rhythms.FIBRILLATION, rhythms.HAS_PACS, rhythms.HAS_PVCS, rhythms.BIGEMINY]
# These make the RR statistics vary about as much as a flag can, so that one clipping norm suits them all.
_RR_STATISTIC_WEIGHTS = torch.tensor([2.0, 0.4, 0.4])
_MAX_STRIPS_PER_PATIENT = 2
_MAX_SECONDS = 10
_SYNTHETIC_STRIPS = 128
_STRIPS_AT_ONCE = 64
_ITERATIONS = 3


class _StripFeatures(NamedTuple):
    """
    Attributes:
        rhythm: (strips, 7), the `_FLAGS` and the weighted RR statistics. In fibrillation, RR variability is NaN.
        noise: (strips, features), see `_noise_features`.
    """

    rhythm: Tensor
    noise: Tensor


class StripMomentMatcher(BeatMomentMatcher):
    """Fits a `BeatAdaptation` to the strips' median beats, and in its last step a `StripAdaptation`."""

    def __init__(self, base: BeatGenerator, composer: Composer, signals: Signals, settings: Settings) -> None:
        rate = signals.info.rate or RATE_HZ
        self.composer = composer
        self.strip_adaptation = StripAdaptation()
        self.samples = min(signals.info.samples, round(_MAX_SECONDS * rate))
        self.strips_by_patient = []
        to_millivolts = millivolts_per(signals.info.unit) or 1
        for rows in rows_by_patient(signals, settings, _MAX_STRIPS_PER_PATIENT):
            strips = _segment_all(signals.values[rows, :, : self.samples] * to_millivolts, rate)
            if strips:
                self.strips_by_patient.append(strips)
        if not self.strips_by_patient:
            raise UserError(
                f"No strip of this class shows three clean beats. Check {setting('rate')} and {setting('unit')}."
            )
        median_beats = _median_beats(self.strips_by_patient, beat_info(signals.info.leads, rate, "mV", "median"))
        super().__init__(base, median_beats, settings, _BEATS_BUDGET_FRACTION)

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"steering": self.strip_adaptation}

    def update(self) -> float:
        loss = super().update()
        # Rhythm and noise are conditioned on the beat, so they wait until it is settled.
        if self.step == self.settings.steps - 1:
            self._match_rhythm_and_noise()
        return loss

    def _match_rhythm_and_noise(self) -> None:
        cohort = CohortMeans(
            GaussianMechanism.for_epsilon(self.settings.options.get(EPSILON.name)),
            rows_per_patient=[len(strips) for strips in self.strips_by_patient],
            patient_count=float(self.beat_adaptation.patient_count),
        )
        sampling_variance = 1 / cohort.patient_count + 1 / _SYNTHETIC_STRIPS
        real = _measure([strip for strips in self.strips_by_patient for strip in strips], self.rate)
        synthetic = self._measure_synthetic()
        fill_values = torch.cat([torch.zeros(len(_FLAGS)), synthetic.rhythm[:, len(_FLAGS) :].nanmean(0)])

        def imputed(rhythm: Tensor) -> Tensor:
            return torch.where(rhythm.isnan(), fill_values, rhythm)

        def cohort_mean(features: Tensor, reference: Tensor, query: Query) -> Tensor:
            return reference + cohort.difference(features, reference, query)

        cohort_rhythm = cohort_mean(imputed(real.rhythm), imputed(synthetic.rhythm).mean(0), _RHYTHM_QUERY)
        cohort_noise = cohort_mean(real.noise, synthetic.noise.mean(0), _NOISE_QUERY)
        target_rhythm = _shrink_rhythm(
            cohort_rhythm, imputed(synthetic.rhythm), sampling_variance, cohort.privacy_variance(_RHYTHM_QUERY)
        )

        # The rhythm moves first: only then are the f waves of a cohort in fibrillation no longer taken for noise.
        self._update_rhythm(target_rhythm, imputed(synthetic.rhythm).mean(0))
        target_noise = None
        for _ in range(_ITERATIONS - 1):
            synthetic = self._measure_synthetic()
            if target_noise is None:
                target_noise = synthetic.noise.mean(0) + recorder.shrunk_difference(
                    cohort_noise, synthetic.noise, sampling_variance, cohort.privacy_variance(_NOISE_QUERY)
                )
            self._update_rhythm(target_rhythm, imputed(synthetic.rhythm).mean(0))
            self._update_noise(target_noise - synthetic.noise.mean(0))

    def _measure_synthetic(self) -> _StripFeatures:
        """With common random numbers, as for beats."""
        generator = StripGenerator(
            self.base,
            self.composer,
            self.beat_adaptation.sampling_params,
            self.beat_adaptation.gains,
            self.strip_adaptation,
        )
        rng = np.random.default_rng([self.settings.seed, 2])
        values, _ = generator.sample(_SYNTHETIC_STRIPS, self.samples, self.rate, rng)
        strips = _segment_all((self.lead_matrix @ values).numpy(), self.rate)
        if len(strips) < _SYNTHETIC_STRIPS / 4:
            raise UserError(
                f"Too few beats can be found in strips like these. Use longer ones, or {setting('cut', 'median')}."
            )
        return _measure(strips, self.rate)

    def _update_rhythm(self, target: Tensor, synthetic_mean: Tensor) -> None:
        adaptation = self.strip_adaptation
        flags = len(_FLAGS)
        log_odds_ratios = target[:flags].logit(0.01) - synthetic_mean[:flags].logit(0.01)
        adaptation.rhythm_log_odds[_FLAGS] = (adaptation.rhythm_log_odds[_FLAGS] + log_odds_ratios).clamp(-8, 8)
        adaptation.rr_statistics += ((target - synthetic_mean)[flags:] / _RR_STATISTIC_WEIGHTS).clamp(-1, 1)

    def _update_noise(self, residual: Tensor) -> None:
        """Add the `residual` of each of the `_noise_features` to the parameters that it is the mean of."""
        adaptation = self.strip_adaptation
        centres = band_centres(self.rate)
        section_sizes = [1, 2, BURST_STATISTIC_COUNT, len(centres), len(self.info.leads)]
        roll_off, modulation, bursts, band_levels, lead_levels = residual.clamp(-1.5, 1.5).split(section_sizes)
        adaptation.roll_off += roll_off
        adaptation.modulation += modulation[:, None]
        adaptation.noise_bursts += bursts[:, None]
        adaptation.noise_levels += torch.tensor(np.interp(ALL_BAND_CENTRES_HZ, centres, band_levels.numpy())).float()
        for lead, lead_level in zip(self.info.leads, lead_levels, strict=True):
            if lead in INDEPENDENT_LEADS:
                adaptation.noise_levels[INDEPENDENT_LEADS.index(lead), len(centres) // 2 :] += lead_level


def _segment_all(rows: np.ndarray, rate: float) -> list[SegmentedStrip]:
    """Those of the `rows` that have enough usable beats."""
    no_gaps = np.zeros(rows.shape[2], bool)
    strips = (segment(Cutter(row.astype(float), no_gaps, rate)) for row in rows)
    return [strip for strip in strips if strip]


def _median_beats(strips_by_patient: list[list[SegmentedStrip]], info: SignalInfo) -> Signals:
    beats = np.array([strip.median_beat for strips in strips_by_patient for strip in strips])
    patients = np.array([str(number) for number, strips in enumerate(strips_by_patient) for _ in strips], object)
    return Signals(beats, np.zeros(len(beats), np.int64), {0: ""}, info, columns={"patient": patients})


def _measure(strips: list[SegmentedStrip], rate: float) -> _StripFeatures:
    rhythm_features = []
    noise_features = []
    for start in range(0, len(strips), _STRIPS_AT_ONCE):
        batch = strips[start : start + _STRIPS_AT_ONCE]
        flags = torch.tensor([_detect_flags(strip) for strip in batch], dtype=torch.float32)
        in_fibrillation = flags[:, _FLAGS.index(rhythms.FIBRILLATION)] > 0
        parameters = measure_parameters(batch, (~in_fibrillation).tolist(), rate)
        # The flag already says that RR is irregular.
        parameters.rr_statistics[in_fibrillation, RR_VARIABILITY] = torch.nan
        rhythm_features.append(torch.cat([flags, parameters.rr_statistics * _RR_STATISTIC_WEIGHTS], 1))
        noise_features.append(_noise_features(parameters))
    return _StripFeatures(torch.cat(rhythm_features), torch.cat(noise_features))


def _detect_flags(strip: SegmentedStrip) -> list[bool]:
    """In the order of `_FLAGS`."""
    fibrillation = is_irregularly_irregular(strip.times, strip.beat_types)
    return [fibrillation, PAC in strip.beat_types, PVC in strip.beat_types, strip.is_bigeminy]


def _noise_features(parameters: StripParameters) -> Tensor:
    """The roll-off; modulation, bursts and band levels as means over the leads; and each lead's level in the upper
    half of the bands, relative to the other leads."""
    levels = parameters.noise.levels
    lead_levels = levels[:, :, levels.shape[2] // 2 :].mean(2)
    sections = [
        parameters.roll_off[:, None],
        parameters.modulation.mean(2),
        parameters.noise.bursts.mean(2),
        levels.mean(1),
        lead_levels - lead_levels.mean(1, keepdim=True),
    ]
    return torch.cat(sections, 1)


def _shrink_rhythm(cohort_mean: Tensor, synthetic: Tensor, sampling_variance: float, privacy_variance: float) -> Tensor:
    """The cohort's mean rhythm features, shrunk towards those of the `synthetic` strips (strips, features)."""
    synthetic_mean = synthetic.mean(0)
    variances = synthetic.var(0)
    # A flag has the Bernoulli variance of its pooled prevalence.
    prevalences = ((cohort_mean + synthetic_mean) / 2)[: len(_FLAGS)].clamp(0.02, 0.98)
    variances[: len(_FLAGS)] = prevalences * (1 - prevalences)
    error_variance = VARIANCE_INFLATION * variances * sampling_variance + 4 * privacy_variance
    return synthetic_mean + james_stein(cohort_mean - synthetic_mean, error_variance)
