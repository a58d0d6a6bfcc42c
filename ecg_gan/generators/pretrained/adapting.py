"""Adapt the shipped generator to a cohort by moment matching. Its networks stay frozen, and never see a patient.

The first step reads three sums over the patients: their count, their beats' features (`moments`) and their spectra
(`recorder`). Nothing else is ever read, so the result is as private as those sums. Each step then moves the sampling
parameters and the filter gains, until synthetic beats have the cohort's means.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecg_gan.generators.interface import Settings
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained import conditions, recorder
from ecg_gan.generators.pretrained.base import BeatGenerator, SampledBeats
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.budget import GaussianMechanism
from ecg_gan.generators.pretrained.cohort import CohortMeans, Query, rows_by_patient
from ecg_gan.generators.pretrained.moments import FEATURE_COUNT
from ecg_gan.generators.pretrained.resampling import pad_edges
from ecg_gan.generators.pretrained.shrinkage import sparse_bayesian
from ecg_gan.generators.pretrained.tables import lead_matrix, to_independent_leads
from ecg_gan.generators.stored_names import StoredModule
from ecg_gan.generators.trainer import SingleLossTrainer
from ecg_gan.signals.core import Signals
from ecg_gan.signals.units import millivolts_per

# About nine patients in ten are within the clipping norms of the features and the spectrum.
_COUNT_QUERY = Query(clip_norm=math.sqrt(2), budget_fraction=0.04)
_FEATURE_QUERY = Query(clip_norm=9.0, budget_fraction=0.8)
_SPECTRUM_QUERY = Query(clip_norm=3.5, budget_fraction=0.16)
_MAX_ROWS_PER_PATIENT = 6
_MIN_SYNTHETIC_BEATS = 64
_BEATS_TO_FIT_GAINS = 64
_population_means_cache: dict[tuple, tuple[Tensor, Tensor]] = {}


class BeatAdaptation(StoredModule):
    """What has been read from the cohort, and what has been fitted to it.

    Attributes:
        patient_count: noisy under differential privacy.
        target_features: the cohort's mean features, after shrinkage.
        cohort_band_levels: the cohort's mean `recorder.band_levels`, before shrinkage.
        sampling_params: for `BeatGenerator.sample`.
        gains: for `recorder.apply_gains`.
    """

    patient_count: Tensor
    target_features: Tensor
    cohort_band_levels: Tensor
    sampling_params: Tensor
    gains: Tensor

    def __init__(self, band_count: int, param_count: int) -> None:
        super().__init__()
        self.register_buffer("patient_count", torch.zeros(()))
        self.register_buffer("target_features", torch.zeros(FEATURE_COUNT))
        self.register_buffer("cohort_band_levels", torch.zeros(band_count))
        self.register_buffer("sampling_params", torch.zeros(param_count))
        self.register_buffer("gains", torch.zeros(recorder.GAIN_COUNT))


class BeatMomentMatcher(SingleLossTrainer):
    """Fits a `BeatAdaptation` to a table of beats.

    Args:
        budget_fraction: the part of the run's privacy budget that the beats may spend.
    """

    def __init__(self, base: BeatGenerator, signals: Signals, settings: Settings, budget_fraction: float = 1) -> None:
        super().__init__(batches_per_epoch=1)
        self.base = base
        self.settings = settings
        self.info = signals.info
        self.rate = signals.info.rate or RATE_HZ
        self.lead_matrix = lead_matrix(signals.info)
        self.synthetic_count = max(_MIN_SYNTHETIC_BEATS, settings.batch_size)
        self.mechanism = GaussianMechanism.for_epsilon(settings.options.get(EPSILON.name)).part(budget_fraction)

        patient_rows = rows_by_patient(signals, settings, _MAX_ROWS_PER_PATIENT)
        self.rows_per_patient = [len(rows) for rows in patient_rows]
        millivolts = signals.values[np.concatenate(patient_rows)] * (millivolts_per(signals.info.unit) or 1)
        self.real_beats = torch.tensor(millivolts).float()

        band_count = recorder.band_levels(self.real_beats[:1], self.rate).shape[1]
        self.beat_adaptation = BeatAdaptation(band_count, len(base.moment_model.prior_std))

    def parts(self) -> dict[str, Any]:
        return {"generator": self.beat_adaptation}

    def update(self) -> float:
        """One damped Gauss-Newton step. The loss is the RMS error of the mean features, in standard deviations."""
        adaptation = self.beat_adaptation
        if self.step == 0:
            # The gains wait until the morphology is matched, or the filters would imitate a difference in it.
            patient_count, single_beats = self._read_counts()
            adaptation.patient_count.fill_(patient_count)
            adaptation.sampling_params[conditions.SINGLE_BEAT] = float(single_beats)
            synthetic_features, synthetic_band_levels = self._population_means()
            self._read_cohort(synthetic_features, synthetic_band_levels)
        else:
            synthetic = self._sample(adaptation.sampling_params, self.rate)
            adaptation.gains = self._fit_gains(synthetic)
            synthetic_features = self._features(self._as_recorded(synthetic, adaptation.gains)).mean(0)

        residual = adaptation.target_features - synthetic_features
        solution = self.base.moment_model.solve(adaptation.sampling_params, residual)
        step_size = min(1, self.settings.lr / (1 + self.step / 4))
        adaptation.sampling_params.lerp_(solution, step_size)
        return residual.square().mean().sqrt().item()

    def _read_counts(self) -> tuple[float, bool]:
        """The number of patients, and whether rows are single beats. One sum gives both.

        For tables that do not say how they were cut, a patient with many rows votes for single beats, and one with few
        for median beats.
        """
        votes = torch.tensor([[1.0, 1.0 if rows > 3 else -1.0] for rows in self.rows_per_patient])
        count, margin = self.mechanism.noisy_sum(votes, _COUNT_QUERY.clip_norm, _COUNT_QUERY.budget_fraction)
        # The count divides the other sums, so noise must not bring it near zero.
        min_count = max(4, 2 * self.mechanism.part(_COUNT_QUERY.budget_fraction).noise_multiplier)
        single_beats = self.info.cut == "beat" if self.info.cut else margin.item() > 0
        return max(count.item(), min_count), single_beats

    def _read_cohort(self, population_features: Tensor, population_band_levels: Tensor) -> None:
        cohort = self._cohort_means()
        difference = cohort.difference(self._features(self.real_beats), population_features, _FEATURE_QUERY)
        self.beat_adaptation.target_features = population_features + sparse_bayesian(
            difference,
            self.base.moment_model.correlation,
            self._sampling_variance(),
            cohort.privacy_variance(_FEATURE_QUERY),
        )
        band_levels = recorder.band_levels(self.real_beats, self.rate)
        band_difference = cohort.difference(band_levels, population_band_levels, _SPECTRUM_QUERY)
        self.beat_adaptation.cohort_band_levels = population_band_levels + band_difference

    def _fit_gains(self, synthetic: SampledBeats) -> Tensor:
        unfiltered = self._as_recorded(synthetic, torch.zeros(recorder.GAIN_COUNT))
        difference = recorder.shrunk_difference(
            self.beat_adaptation.cohort_band_levels,
            recorder.band_levels(unfiltered, self.rate),
            self._sampling_variance(),
            self._cohort_means().privacy_variance(_SPECTRUM_QUERY),
        )

        def band_levels_with(gains: Tensor) -> Tensor:
            return recorder.band_levels(self._as_recorded(synthetic, gains, _BEATS_TO_FIT_GAINS), self.rate)

        return recorder.fit_gains(band_levels_with, difference, self.rate)

    def _cohort_means(self) -> CohortMeans:
        return CohortMeans(self.mechanism, self.rows_per_patient, float(self.beat_adaptation.patient_count))

    def _sampling_variance(self) -> float:
        """Of the difference between the real and the synthetic mean of a feature with variance 1.

        The synthetic beats come in antithetic pairs, and count double.
        """
        return 1 / float(self.beat_adaptation.patient_count) + 0.5 / self.synthetic_count

    def _population_means(self) -> tuple[Tensor, Tensor]:
        """The mean features and band levels before adapting. No patient is in them, so a study's runs share them."""
        params = self.beat_adaptation.sampling_params
        key = self.settings.seed, self.synthetic_count, self.rate, self.info.leads, tuple(params.tolist())
        if key not in _population_means_cache:
            beats = self._as_recorded(self._sample(params, self.rate), self.beat_adaptation.gains)
            _population_means_cache[key] = self._features(beats).mean(0), recorder.band_levels(beats, self.rate).mean(0)
        return _population_means_cache[key]

    def _sample(self, params: Tensor, rate: float, stream: int = 0) -> SampledBeats:
        """With common random numbers, so that only the parameters change the beats from one step to the next."""
        rng = np.random.default_rng([self.settings.seed, stream])
        return self.base.sample(params, self.synthetic_count, rate, rng, antithetic=True)

    def _as_recorded(self, synthetic: SampledBeats, gains: Tensor, max_rows: int | None = None) -> Tensor:
        """The beats as the table would hold them: filtered, cut, and in its leads. (rows, leads, samples) in mV."""
        beats = recorder.apply_gains(synthetic.clean[:max_rows], synthetic.noise[:max_rows], gains, self.rate)
        return self.lead_matrix @ pad_edges(beats, synthetic.rr_intervals[:max_rows], self.rate)

    def _features(self, beats: Tensor) -> Tensor:
        all_leads = to_independent_leads(beats, self.info, lambda: self._imputation_beats)
        return self.base.moment_model.features(all_leads, self.base.codec)

    @cached_property
    def _imputation_beats(self) -> Tensor:
        """Unadapted beats, from which the leads that the table lacks are imputed."""
        params = torch.zeros_like(self.beat_adaptation.sampling_params)
        params[conditions.SINGLE_BEAT] = self.beat_adaptation.sampling_params[conditions.SINGLE_BEAT]
        beats = self._sample(params, RATE_HZ, stream=1)
        return beats.clean + beats.noise
