"""Train the beat generator: its codec, its two flows, its upsampler and its moment model."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions
from ecg_gan.generators.pretrained.base import AUXILIARY_CONDITION_SIZE, AUXILIARY_SIZE, BeatGenerator
from ecg_gan.generators.pretrained.beat_codec import RATE_HZ
from ecg_gan.generators.pretrained.resampling import PTBXL_TRANSITION, resampling_matrix
from ecg_gan.generators.pretrained.upsampler import HIGH_RATE_HZ, Upsampler
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from pretraining.beat_examples import NO_FILTERS, BeatExample, cut_examples, cutter_of, record_examples
from pretraining.moment_model import fit_moment_model
from pretraining.sources import read_leads, record_conditions
from pretraining.training import BATCH_SIZE, BatchSampler, train_network

_LATENT_SIZE = 224


def build_beat_generator(records: pd.DataFrame, steps: int, reporter: Reporter) -> BeatGenerator:
    """`steps` is the length for the latent flow. The two small networks take a part of that."""
    examples_by_record, high_rate_examples = _cut_records(records, reporter)
    examples = [example for of_record in examples_by_record for example in of_record]
    beats = _stack_beats(examples)

    base = BeatGenerator(
        Flow(_LATENT_SIZE, conditions.SIZE, width=512, blocks=4, dropout=0.1),
        Flow(AUXILIARY_SIZE, AUXILIARY_CONDITION_SIZE, width=128, blocks=3),
    )
    # The codec is fitted to the median beats and a third of the single ones.
    base.codec.fit(beats[[not example.is_single or index % 3 == 0 for index, example in enumerate(examples)]])
    latents = base.codec.encode(beats)
    batches = _batch_sampler(records, examples_by_record)
    _train_latent_flow(base.latent_flow, latents, batches, steps, reporter)

    # A neighbour that is further than a second away leaves no trace in the row.
    rr_intervals = np.array([example.rr_intervals for example in examples]).clip(0.3, 1)
    auxiliary = torch.cat([torch.tensor(rr_intervals).log().float(), base.codec.residual_levels(beats)], 1)
    auxiliary_conditions = base.auxiliary_condition(latents, batches.conditions)
    _train_auxiliary_flow(base, auxiliary, auxiliary_conditions, 1 + steps * 3 // 8, reporter)

    _train_upsampler(base.upsampler, _stack_beats(high_rate_examples), 1 + steps // 4, reporter)
    median_beats = _stack_beats([of_record[0] for of_record in examples_by_record if of_record])
    fit_moment_model(base, median_beats[torch.randperm(len(median_beats))[:4000]], 2 + steps // 128, reporter)
    return base


def _cut_records(records: pd.DataFrame, reporter: Reporter) -> tuple[list[list[BeatExample]], list[BeatExample]]:
    """The examples of each record at 100 Hz, and all those at 250 Hz."""
    examples_by_record = []
    high_rate_examples = []
    for index, record in enumerate(records["record"]):
        values, rate = read_leads(record)
        rng = np.random.default_rng(index)
        examples_by_record.append(record_examples(values, rate, rng))
        if rate == HIGH_RATE_HZ:
            high_rate_examples += cut_examples(cutter_of(values, rate, rate), NO_FILTERS, 1, rng)
        reporter.progress("Cutting records", index + 1, len(records))
    if not high_rate_examples:
        raise UserError(f"No usable record has {HIGH_RATE_HZ} Hz or more, so the fine detail cannot be learnt.")
    return examples_by_record, high_rate_examples


def _stack_beats(examples: list[BeatExample]) -> Tensor:
    return torch.tensor(np.array([example.beat for example in examples]), dtype=torch.float32)


def _batch_sampler(records: pd.DataFrame, examples_by_record: list[list[BeatExample]]) -> BatchSampler:
    """Each patient counts the same. Single beats and filtered ones count for less than a record's own median beat."""
    examples = [example for of_record in examples_by_record for example in of_record]
    counts = np.array([len(of_record) for of_record in examples_by_record])
    records = records[counts > 0]
    record_of_example = np.repeat(np.arange(len(records)), counts[counts > 0])
    is_single = np.array([example.is_single for example in examples])
    filters = np.array([example.filters for example in examples])

    example_conditions = record_conditions(records)[record_of_example]
    example_conditions[:, conditions.SINGLE_BEAT] = is_single
    example_conditions[:, conditions.FILTERS] = filters
    records_of_patient = records.groupby("patient")["patient"].transform("size").to_numpy()[record_of_example]
    weights = np.where(is_single, 0.35, 1) * np.where(filters.any(axis=1), 0.6, 1) / records_of_patient
    return BatchSampler(torch.tensor(example_conditions), torch.tensor(weights))


def _train_latent_flow(flow: Flow, latents: Tensor, batches: BatchSampler, steps: int, reporter: Reporter) -> None:
    flow.data_std = latents.std(0)

    def batch_loss() -> Tensor:
        rows, batch_conditions = batches.sample()
        return flow.losses(latents[rows], batch_conditions).mean() / flow.size

    train_network(flow, batch_loss, steps, 1.5e-3, "Beats", reporter)


def _train_auxiliary_flow(
    base: BeatGenerator, auxiliary: Tensor, auxiliary_conditions: Tensor, steps: int, reporter: Reporter
) -> None:
    base.auxiliary_mean = auxiliary.mean(0)
    base.auxiliary_std = auxiliary.std(0)
    standardised = (auxiliary - base.auxiliary_mean) / base.auxiliary_std

    def batch_loss() -> Tensor:
        rows = torch.randint(len(standardised), (BATCH_SIZE,))
        return base.auxiliary_flow.losses(standardised[rows], auxiliary_conditions[rows]).mean()

    train_network(base.auxiliary_flow, batch_loss, steps, 3e-3, "Intervals and noise", reporter)


def _train_upsampler(upsampler: Upsampler, targets: Tensor, steps: int, reporter: Reporter) -> None:
    """Its inputs at 100 Hz are made in both ways that the training records were, in about their proportion."""
    by_ptbxl = targets @ resampling_matrix(HIGH_RATE_HZ, RATE_HZ, PTBXL_TRANSITION)
    by_default = targets @ resampling_matrix(HIGH_RATE_HZ, RATE_HZ)
    inputs = torch.where(torch.rand(len(targets), 1, 1) < 0.85, by_ptbxl, by_default)

    def batch_loss() -> Tensor:
        rows = torch.randint(len(targets), (12,))
        return upsampler.loss(inputs[rows], targets[rows])

    train_network(upsampler, batch_loss, steps, 5e-3, "Upsampling", reporter)
    upsampler.fit_noise(inputs[:2000], targets[:2000])
