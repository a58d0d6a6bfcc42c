"""Rebuild the wave network: python -m pretraining.delineator PTBXL_FOLDER LUDB_FOLDER OUT.npz"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ecg_gan.generators.runtime import seeded
from ecg_gan.io.formats.wfdb import record_stems
from ecg_gan.processing.wave_network import LAYERS, OUTPUT_TIMES_MS, fiducial_logits, input_features
from ecg_gan.storage.versions import GENERATOR_FORMAT
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import LogReporter, Reporter
from pretraining.sources import list_records
from pretraining.wave_examples import (
    WaveExample,
    annotated_examples,
    augment,
    weakly_labelled_examples,
    weakly_labelled_records,
)

STEPS = 4000
_ANNOTATED_PER_BATCH = 14
_WEAKLY_LABELLED_PER_BATCH = 18
_TARGET_STD_MS = 5


class WaveNetwork(nn.ModuleDict):
    """The network of `processing.wave_network`, in torch."""

    def __init__(self) -> None:
        super().__init__()
        for name, (in_channels, out_channels, kernel, dilation) in LAYERS.items():
            padding = (0, kernel // 2 * dilation)
            self[name] = nn.Conv2d(in_channels, out_channels, (1, kernel), padding=padding, dilation=(1, dilation))

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        def convolve(name: str, maps: Tensor) -> Tensor:
            return self[name](maps.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

        def pool_leads(maps: Tensor) -> Tensor:
            return torch.cat([maps.mean(1, keepdim=True), maps.amax(1, keepdim=True)], 3)

        return fiducial_logits(values, convolve, pool_leads)

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights as `predict_fiducials` takes them: each kernel as a matrix (taps * inputs, outputs)."""
        return {
            name: (tensor.permute(2, 3, 1, 0).flatten(0, 2) if tensor.dim() > 1 else tensor).numpy().copy()
            for name, tensor in self.state_dict().items()
        }


def _p_onset_loss(logits: Tensor, batch: list[WaveExample]) -> Tensor:
    """A label gives only a range, so this is the negative log probability of any position within it."""
    # One more class, with a logit of 0, stands for no P wave.
    log_probabilities = nn.functional.pad(logits, (0, 1)).log_softmax(1)
    allowed = torch.from_numpy(np.array([_allowed_p_onsets(example) for example in batch]))
    return -log_probabilities.masked_fill(~allowed, -30).logsumexp(1).mean()


def _allowed_p_onsets(example: WaveExample) -> np.ndarray:
    if example.p_onset_range is None:
        return np.append(np.zeros(len(OUTPUT_TIMES_MS), bool), True)
    earliest, latest = example.p_onset_range
    in_range = np.abs(OUTPUT_TIMES_MS - np.clip(OUTPUT_TIMES_MS, earliest, latest)) <= 1
    return np.append(in_range, latest < OUTPUT_TIMES_MS[0])


def _qrs_loss(logits: Tensor, batch: list[WaveExample]) -> Tensor:
    """Cross-entropy to a Gaussian at each annotated boundary, plus the absolute error of the QRS duration."""
    positions = torch.tensor(OUTPUT_TIMES_MS, dtype=torch.float32)[:, None]
    boundaries = torch.tensor(np.array([example.qrs_boundaries for example in batch]), dtype=torch.float32)
    is_annotated = boundaries.isfinite().all(2)
    boundaries = boundaries.nan_to_num()
    log_probabilities = logits.log_softmax(2)
    targets = (-(((positions - boundaries[:, :, None]) / _TARGET_STD_MS) ** 2) / 2).softmax(2)
    errors = (log_probabilities.exp() * positions).sum(2) - boundaries
    cross_entropy = -(targets * log_probabilities).sum((2, 3)) / 2
    duration_error = (errors[..., 1] - errors[..., 0]).abs()
    return (cross_entropy + duration_error / 20)[is_annotated].mean()


def train(
    annotated: Sequence[WaveExample], weakly_labelled: Sequence[WaveExample], steps: int, reporter: Reporter
) -> dict[str, np.ndarray]:
    with seeded(0, torch.get_num_threads()):
        network = WaveNetwork()
        rng = np.random.default_rng(0)
        optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, total_steps=steps, pct_start=0.1)
        for step in range(1, steps + 1):
            batch = [annotated[index] for index in rng.choice(len(annotated), _ANNOTATED_PER_BATCH)]
            batch += [weakly_labelled[index] for index in rng.choice(len(weakly_labelled), _WEAKLY_LABELLED_PER_BATCH)]
            lead_count = rng.choice([1, 2, 4, 8, 12], p=[0.2, 0.1, 0.25, 0.3, 0.15])
            batch = [augment(example, lead_count, rng) for example in batch]
            p_logits, qrs_logits = network(
                torch.from_numpy(input_features(np.array([example.beat for example in batch])))
            )
            loss = _p_onset_loss(p_logits, batch) + _qrs_loss(qrs_logits, batch)
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 2)
            optimizer.step()
            schedule.step()
            reporter.progress("Training", step, steps)
    return network.arrays()


def read_examples(ptbxl: Path, ludb: Path) -> tuple[list[WaveExample], list[WaveExample]]:
    """LUDB's annotated examples, and PTB-XL's weakly labelled ones."""
    annotated = [example for stem in record_stems(ludb) for example in annotated_examples(stem)]
    if not annotated:
        raise UserError(f"{ludb} holds no LUDB record.")
    weakly_labelled: list[WaveExample] = []
    for record in weakly_labelled_records(list_records(ptbxl)).itertuples():
        weakly_labelled += weakly_labelled_examples(record.record, set(record.codes.split()))
    return annotated, weakly_labelled


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("ptbxl", "ludb", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--steps", type=int, default=STEPS, help=f"default: {STEPS}")
    arguments = parser.parse_args(argv)
    try:
        annotated, weakly_labelled = read_examples(arguments.ptbxl, arguments.ludb)
    except UserError as error:
        parser.error(str(error))
    weights = train(annotated, weakly_labelled, arguments.steps, LogReporter(bar=True))
    stored = {name: array.astype(np.float16) for name, array in weights.items()}
    np.savez_compressed(arguments.out, format_version=GENERATOR_FORMAT, allow_pickle=False, **stored)


if __name__ == "__main__":
    main()
