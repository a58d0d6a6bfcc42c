"""Train the composer, which makes whole strips of a base's beats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional as F

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions as c
from ecg_gan.generators.pretrained.base import Base
from ecg_gan.generators.pretrained.codes import LEADS, RATE
from ecg_gan.generators.pretrained.detail import FINE_RATE
from ecg_gan.generators.pretrained.strips import composer as parts
from ecg_gan.generators.pretrained.strips import rhythms as r
from ecg_gan.generators.pretrained.strips.composer import Composer, Steering, with_ones
from ecg_gan.generators.pretrained.strips.traits import PACE, TRAITS, stacked, timing_of
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from ecg_gan.training.pretraining.networks import BATCH, Lessons, optimise
from ecg_gan.training.pretraining.sources import facts_of, read_leads
from ecg_gan.training.pretraining.strip_examples import (
    StripExample,
    ectopics_of,
    flutter_wave,
    size_changes,
    strip_example,
    traits_of,
)

_SECONDS = 10
_MOST_FINE = 800


def build_composer(base: Base, records: pd.DataFrame, steps: int, reporter: Reporter) -> Composer:
    """`steps` is the length for the network of the traits. The small ones take a share of that."""
    examples, fine, rows = list[StripExample](), list[StripExample](), []
    for index, record in enumerate(records.itertuples()):
        values, rate = read_leads(record.record)
        if found := strip_example(values, rate, RATE, record.codes):
            examples.append(found)
            rows.append(index)
            if (
                rate == FINE_RATE
                and len(fine) < _MOST_FINE
                and (found := strip_example(values, rate, rate, record.codes))
            ):
                fine.append(found)
        reporter.progress("Taking strips apart", index + 1, len(records))
    if not fine:
        raise UserError(f"No usable record has {FINE_RATE} Hz or more, so the fine noise cannot be learnt.")
    return learn_composer(base, examples, torch.tensor(facts_of(records.iloc[rows])), fine, steps, reporter)


def learn_composer(
    base: Base,
    examples: Sequence[StripExample],
    facts: Tensor,
    fine: Sequence[StripExample],
    steps: int,
    reporter: Reporter,
) -> Composer:
    """`facts` are the conditions of the `examples`, which are at 100 Hz. `fine` are at 250 Hz."""
    composer = Composer(
        Flow(TRAITS, parts.TOLD + r.MARKS, width=320, blocks=3, dropout=0.1),
        Flow(parts.ECTOPIC_CODES, parts.ECTOPIC_TOLD, width=96, blocks=2, dropout=0.2),
    )
    beats = stacked([example.strip.beat for example in examples])
    intervals = stacked([np.full(2, min(1, example.strip.cycle)) for example in examples]).log()
    summary = base.summary(base.codes.encode(beats), torch.cat([intervals, base.codes.levels(beats)], 1), facts)
    traits = torch.cat([found.vector() for found in traits_of(examples, RATE)])
    rhythms = torch.tensor([example.rhythm for example in examples])
    learn_choices(composer, Lessons(traits, summary, facts, torch.ones(len(facts))), rhythms, steps, reporter)
    learn_pacer(composer, examples, traits[:, :PACE], r.RHYTHMS[rhythms], 1 + steps // 2, reporter)
    learn_ectopics(composer, examples, summary, 1 + steps // 4, reporter)
    changes = torch.cat([size_changes(example) for example in examples[:2000]], 1)
    composer.links, composer.flutter = torch.linalg.cholesky(changes.corrcoef()), flutter_wave(examples)
    learn_finer(composer, fine)
    calibrate(composer.eval(), base, 1 + steps // 300, reporter)
    return composer


def learn_choices(composer: Composer, lessons: Lessons, rhythms: Tensor, steps: int, reporter: Reporter) -> None:
    """Here a lesson's `codes` are its traits, and its `extras` the summary of its beat."""
    scale = lessons.codes.std(0) + 1e-6
    scale[:PACE] /= 4  # three numbers among hundreds, and the rate must fit the beat closely
    codes = composer.trait_codes.learn(lessons.codes, scale)
    composer.traits.data_std = codes.std(0) + 1e-6

    def draw() -> tuple[Tensor, Tensor]:
        rows, told = lessons.draw()
        return rows, torch.cat([lessons.extras[rows], told], 1)

    def of_rhythms() -> Tensor:
        rows, told = draw()
        return F.cross_entropy(composer.chooser(told), rhythms[rows])

    def of_traits() -> Tensor:
        rows, told = draw()
        return composer.traits.losses(codes[rows], torch.cat([told, r.RHYTHMS[rhythms[rows]]], 1)).mean() / TRAITS

    optimise(composer.chooser, of_rhythms, 1 + steps // 4, 3e-3, "Rhythms", reporter)
    optimise(composer.traits, of_traits, steps, 2e-3, "Sway and noise", reporter)


def learn_pacer(
    composer: Composer, examples: Sequence[StripExample], pace: Tensor, marks: Tensor, steps: int, reporter: Reporter
) -> None:
    timing = timing_of([example.strip for example in examples], [example.has_p for example in examples])
    logs, kinds = timing.lateness[:, :20], timing.kinds[:, :20]
    # It is told the kind of rhythm, so the rare kinds can be shown more often without becoming more common.
    _, kind, counts = marks.unique(dim=0, return_inverse=True, return_counts=True)

    def loss() -> Tensor:
        rows = torch.multinomial(counts[kind] ** -0.5, BATCH // 2, replacement=True)
        return composer.pacer.loss(pace[rows], marks[rows], kinds[rows], logs[rows])

    optimise(composer.pacer, loss, steps, 5e-3, "Intervals", reporter)


def learn_ectopics(
    composer: Composer, examples: Sequence[StripExample], summary: Tensor, steps: int, reporter: Reporter
) -> None:
    found = [(row, beat) for row, example in enumerate(examples) for beat in ectopics_of(example)]
    if len(found) < 2:
        raise UserError("Too few records have a premature ventricular beat, so strips cannot be learnt.")
    codes = composer.ectopic_codes.learn(
        torch.stack([beat for _, beat in found]).flatten(1), composer.ectopic_codes.scale
    )
    told, composer.ectopics.data_std = summary[[row for row, _ in found], : parts.ECTOPIC_TOLD], codes.std(0) + 1e-6

    def loss() -> Tensor:
        rows = torch.randint(len(codes), (BATCH // 2,))
        # Blurred, or the dominant beat would name the patient whose ectopic beat is to be recalled.
        return composer.ectopics.losses(codes[rows], told[rows] + 0.5 * torch.randn_like(told[rows])).mean()

    optimise(composer.ectopics, loss, steps, 3e-3, "Ventricular beats", reporter)


def _ridge(inputs: Tensor, targets: Tensor, penalty: float) -> Tensor:
    """Slopes, and in the last row the constants."""
    centred = (inputs - inputs.mean(0)).double()
    slopes = torch.linalg.solve(
        centred.T @ centred + penalty * torch.eye(inputs.shape[1]), centred.T @ targets.double()
    ).float()
    return torch.cat([slopes, (targets - inputs @ slopes).mean(0, keepdim=True)])


def learn_finer(composer: Composer, fine: Sequence[StripExample]) -> None:
    levels = torch.cat([found.noise.levels for found in traits_of(fine, FINE_RATE)])
    below, above = (
        parts.below_fine(levels),
        (levels[..., -parts.FINE_BANDS :] - levels[..., parts.UNFILTERED, None]).flatten(1),
    )
    composer.finer = _ridge(below, above, 1)
    rest = above - with_ones(below) @ composer.finer
    composer.finer_spread = torch.linalg.cholesky(
        rest.T @ rest / len(rest) + 1e-4 * torch.eye(LEADS * parts.FINE_BANDS)
    ).T.contiguous()


def calibrate(composer: Composer, base: Base, batches: int, reporter: Reporter) -> None:
    """Sway passes for noise and noise for sway, and each band leaks into the next. Learn how far, and undo it."""
    rng, condition, rounds = np.random.default_rng(0), torch.zeros(c.SIZE), 3
    drawn = [base.draw(base.controls(condition), 100, RATE, rng) for _ in range(batches)]
    plans = [composer.plan(beats.summary, condition, Steering(), _SECONDS, rng) for beats in drawn]
    wanted = torch.cat([plan.traits.vector() for plan in plans])
    for done in range(rounds):
        found, used = [], []
        for beats, plan in zip(drawn, plans, strict=True):
            made = composer.compose(beats.shape, plan, Steering(), _SECONDS * RATE, RATE, rng).numpy()
            for row, has_p in zip(made, plan.timing.has_p.tolist(), strict=True):
                example = strip_example(row, RATE, RATE, "PVC" if has_p else "PVC AFIB")
                used.append(example is not None)
                found += [replace(example, strip=replace(example.strip, values=row))] if example else []
        misses = wanted[used] - torch.cat([traits.vector() for traits in traits_of(found, RATE)])
        composer.calibration += 0.8 * _ridge(wanted[used], misses, 0.2 * len(misses) + 100)
        reporter.progress("Calibrating", done + 1, rounds)
