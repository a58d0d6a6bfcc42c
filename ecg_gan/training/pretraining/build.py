"""From records to the file that ships."""

import numpy as np
import pandas as pd
import torch

from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import conditions as c
from ecg_gan.generators.pretrained.base import EXTRAS_CONDITIONS, Base
from ecg_gan.generators.pretrained.codes import LEVELS, RATE, BeatCodes
from ecg_gan.generators.pretrained.detail import FINE_RATE, Detail
from ecg_gan.generators.pretrained.rates import STEEP, converter
from ecg_gan.generators.store import encode_torch
from ecg_gan.storage.versions import GENERATOR_FORMAT
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter
from ecg_gan.training.pretraining.examples import Example, cutter_of, examples, record_examples
from ecg_gan.training.pretraining.networks import BATCH, Lessons, optimise
from ecg_gan.training.pretraining.response import learn_profile
from ecg_gan.training.pretraining.sources import facts_of, read_leads

STEPS = 16_000
_COMPONENTS = 222
_LARGEST_IN_FULL_PRECISION = 20_000


def build(records: pd.DataFrame, steps: int, reporter: Reporter) -> Base:
    """`steps` is the length for the main network. The two small ones take a share of that."""
    coarse, fine = [], list[Example]()
    for index, record in enumerate(records["record"]):
        (values, rate), rng = read_leads(record), np.random.default_rng(index)
        coarse.append(record_examples(values, rate, rng))
        if rate == FINE_RATE:
            fine += examples(cutter_of(values, rate, rate), np.zeros(4), 1, rng)
        reporter.progress("Cutting records", index + 1, len(records))
    if not fine:
        raise UserError(f"No usable record has {FINE_RATE} Hz or more, so the fine detail cannot be learnt.")

    shapes = Flow(_COMPONENTS + 2, c.SIZE, width=512, blocks=4, dropout=0.1)
    base = Base(shapes, Flow(2 + LEVELS, EXTRAS_CONDITIONS, width=128, blocks=3))
    lessons = _lessons(records[[bool(found) for found in coarse]], [found for found in coarse if found], base.codes)
    shapes.data_std = lessons.codes.std(0)

    def loss() -> torch.Tensor:
        rows, told = lessons.draw()
        return shapes.losses(lessons.codes[rows], told).mean() / len(shapes.data_std)

    optimise(shapes, loss, steps, 1.5e-3, "Shapes", reporter)
    _learn_extras(base, lessons, 1 + steps * 3 // 8, reporter)
    _learn_detail(base.detail, _stacked(fine), 1 + steps // 4, reporter)
    medians = _stacked([found[0] for found in coarse if found])
    learn_profile(base, medians[torch.randperm(len(medians))[:4000]], 2 + steps // 128, reporter)
    return base


def encode_shipped(network: torch.nn.Module) -> bytes:
    weights = {
        key: t.half() if t.numel() > _LARGEST_IN_FULL_PRECISION else t for key, t in network.state_dict().items()
    }
    return encode_torch({"format_version": GENERATOR_FORMAT, "weights": weights})


def _stacked(found: list[Example]) -> torch.Tensor:
    return torch.tensor(np.array([example.beat for example in found]), dtype=torch.float32)


def _lessons(records: pd.DataFrame, by_record: list[list[Example]], codec: BeatCodes) -> Lessons:
    """Also fits the `codec`."""
    found = [example for own in by_record for example in own]
    owners = np.repeat(np.arange(len(by_record)), [len(own) for own in by_record])
    beats, intervals = _stacked(found), np.array([example.intervals for example in found])
    facts = facts_of(records)[owners]
    facts[:, c.SINGLE], facts[:, c.RECORDER] = [e.single for e in found], [e.recorder for e in found]
    single, filtered = facts[:, c.SINGLE] > 0, facts[:, c.RECORDER].any(axis=1)
    codec.learn(beats[~single | (np.arange(len(found)) % 3 == 0)])
    # A neighbour that is further than a second away leaves no trace in the row.
    extras = torch.cat([torch.tensor(intervals.clip(0.3, 1)).log().float(), codec.levels(beats)], 1)
    visits = records.groupby("patient")["patient"].transform("size").to_numpy()[owners]
    weights = np.where(single, 0.35, 1) * np.where(filtered, 0.6, 1) / visits
    return Lessons(codec.encode(beats), extras, torch.tensor(facts), torch.tensor(weights))


def _learn_extras(base: Base, lessons: Lessons, steps: int, reporter: Reporter) -> None:
    base.extras_centre, base.extras_scale = lessons.extras.mean(0), lessons.extras.std(0)
    extras = (lessons.extras - base.extras_centre) / base.extras_scale
    told = base.extras_condition(lessons.codes, lessons.facts)

    def loss() -> torch.Tensor:
        rows = torch.randint(len(extras), (BATCH,))
        return base.extras.losses(extras[rows], told[rows]).mean()

    optimise(base.extras, loss, steps, 3e-3, "Intervals and noise", reporter)


def _learn_detail(detail: Detail, fine: torch.Tensor, steps: int, reporter: Reporter) -> None:
    """The beats at 100 Hz are made in both ways that the training records were, in about their proportion."""
    steep = torch.rand(len(fine), 1, 1) < 0.85
    coarse = torch.where(steep, fine @ converter(FINE_RATE, RATE, STEEP), fine @ converter(FINE_RATE, RATE))

    def loss() -> torch.Tensor:
        rows = torch.randint(len(fine), (12,))
        return detail.loss(coarse[rows], fine[rows])

    optimise(detail, loss, steps, 5e-3, "Detail", reporter)
    detail.learn_noise(coarse[:2000], fine[:2000])
