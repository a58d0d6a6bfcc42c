"""Files of tensors, which are loaded without running code."""

import io
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import GENERATOR_FORMAT, check_version
from ecg_gan.support.errors import UserError

# Larger tensors are stored in half precision.
_MAX_FULL_PRECISION_SIZE = 20_000


class ShippedFile(NamedTuple):
    weights: dict[str, torch.Tensor]
    sha256: str


@cache
def shipped(path: Path) -> ShippedFile:
    """Load weights that ship with the package."""
    content = decode_torch(path, "pretrained network")
    check_version(content["format_version"], GENERATOR_FORMAT, path)
    return ShippedFile(content["weights"], sha256(path))


def compact_weights(weights: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """The same weights, with the large tensors in half precision."""
    return {
        key: tensor.half() if tensor.numel() > _MAX_FULL_PRECISION_SIZE else tensor for key, tensor in weights.items()
    }


def encode_torch(content: object) -> bytes:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def decode_torch(path: Path, file_kind: str) -> Any:
    """Load tensors and plain values. A file that needs more than that is refused, never run."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged pickle can raise nearly anything
            raise UserError(
                f"{path} is not a readable {file_kind}: it is cut short, damaged, or holds more than tensors. "
                "Copy it again, or train again."
            ) from error
