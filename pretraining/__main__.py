"""Rebuild the shipped generator: python -m pretraining PTBXL_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import torch

from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.method import SHIPPED, SHIPPED_COMPOSER, shipped
from ecg_gan.generators.runtime import seeded
from ecg_gan.generators.store import encode_torch
from ecg_gan.storage.atomic import replace_files
from ecg_gan.storage.versions import GENERATOR_FORMAT
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import LogReporter
from pretraining.beat_generator import build_beat_generator
from pretraining.composer import build_composer
from pretraining.sources import list_records

_STEPS = 16_000
# Larger tensors are stored in half precision.
_MAX_FULL_PRECISION_SIZE = 20_000


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="PTB-XL's folder, or a manifest with patient, age, sex and codes")
    parser.add_argument(
        "out", type=Path, help="the folder for base.pt and strips.pt. A base.pt that is there already is kept"
    )
    parser.add_argument("--steps", type=int, default=_STEPS, help=f"default: {_STEPS}")
    arguments = parser.parse_args(argv)
    try:
        _build(arguments.source, arguments.out, arguments.steps)
    except UserError as error:
        parser.error(str(error))


def _build(source: Path, folder: Path, steps: int) -> None:
    records = list_records(source)
    reporter = LogReporter(bar=True)
    base_path = folder / SHIPPED.name
    if not base_path.exists():
        with seeded(0, torch.get_num_threads()):
            _save(build_beat_generator(records, steps, reporter), base_path)
    with seeded(0, torch.get_num_threads()):
        # Read back, so that the composer learns from the rounded weights that will ship.
        base = BeatGenerator.from_weights(shipped(base_path).weights)
        _save(build_composer(base, records, 1 + steps // 2, reporter), folder / SHIPPED_COMPOSER.name)


def _save(network: torch.nn.Module, path: Path) -> None:
    weights = {
        key: tensor.half() if tensor.numel() > _MAX_FULL_PRECISION_SIZE else tensor
        for key, tensor in network.state_dict().items()
    }
    replace_files({path: encode_torch({"format_version": GENERATOR_FORMAT, "weights": weights})})


if __name__ == "__main__":
    main()
