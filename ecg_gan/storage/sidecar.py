"""The sidecar: the JSON file that stands beside each table and generator, and describes it."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ecg_gan.storage.atomic import sha256
from ecg_gan.storage.versions import VERSION, check_version
from ecg_gan.support.progress import SILENT, Reporter

_REQUIRED_KEYS = frozenset({"format_version", "sha256", "kind", "origin", "samples"})


def path_for(path: Path) -> Path:
    """NAME.json, or NAME.EXT.json where the short name belongs to another file or program."""
    short_path = path.with_suffix(".json")
    long_path = path.with_name(f"{path.name}.json")
    if long_path.exists() or short_path == path:
        return long_path
    if not short_path.exists():
        return short_path
    described_file = _load(short_path).get("file")
    belongs_to_path = isinstance(described_file, str) and Path(described_file).suffix == path.suffix
    return short_path if belongs_to_path else long_path


def encode(path: Path, digest: str, entries: Mapping[str, Any]) -> bytes:
    """The JSON for the file at `path`, whose SHA-256 is `digest`. Each entry takes one line."""
    metadata = {"file": path.name, "sha256": digest, "libraries": library_versions(), **entries}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in metadata.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read(path: Path, supported_version: int, reporter: Reporter = SILENT) -> dict[str, Any]:
    """The JSON beside `path`, or {} if there is none. The caller compares its 'sha256'."""
    sidecar_path = path_for(path)
    metadata = _load(sidecar_path)
    if "format_version" in metadata:
        check_version(metadata["format_version"], supported_version, sidecar_path)
    if metadata.keys() >= _REQUIRED_KEYS:
        return metadata
    # `path_for` passes over a NAME.json that cannot be parsed, since it names no file.
    short_path = path.with_suffix(".json")
    if sidecar_path.exists() or (short_path.exists() and short_path != path and not _load(short_path)):
        reporter.warn(f"The JSON beside {path.name} is damaged or incomplete, so it is not used.")
    return {}


def is_from_first_version(metadata: Mapping[str, Any]) -> bool:
    """Whether version 0.1.0 wrote this JSON. That is the name of the first two releases."""
    return metadata.get("libraries", {}).get("ecg-gan") == "0.1.0"


@cache
def library_versions() -> dict[str, str]:
    """The versions of ecg-gan, Python and the numerical libraries."""
    versions = {name: version(name) for name in ("torch", "numpy", "scipy", "pandas", "pyarrow")}
    return {"ecg-gan": VERSION, "python": platform.python_version(), **versions}


def _load(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or {} if the file is missing or holds none."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def read_if_current(path: Path, supported_version: int) -> dict[str, Any]:
    """The JSON beside a file if the file's hash still matches, else {}. It spares a prompt the wait for the file."""
    metadata = read(path, supported_version) if path.is_file() else {}
    return metadata if metadata and metadata["sha256"] == sha256(path) else {}
