"""The JSON file that stands beside each table and generator."""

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


def path_for(path: Path) -> Path:
    """NAME.json, or NAME.EXT.json where the short name belongs to another file or program."""
    short, long = path.with_suffix(".json"), path.with_name(f"{path.name}.json")
    if long.exists() or short == path:
        return long
    if not short.exists():
        return short
    owner = _load(short).get("file")
    return short if isinstance(owner, str) and Path(owner).suffix == path.suffix else long


def encode(path: Path, digest: str, entries: Mapping[str, Any]) -> bytes:
    """The JSON for the file at `path`, whose SHA-256 is `digest`. Each entry takes one line."""
    metadata = {"file": path.name, "sha256": digest, "libraries": libraries(), **entries}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in metadata.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read(path: Path, supported_version: int, reporter: Reporter = SILENT) -> dict[str, Any]:
    """The JSON beside `path`, or {} if there is none. The caller compares its 'sha256'."""
    source = path_for(path)
    metadata = _load(source)
    if "format_version" in metadata:
        check_version(metadata["format_version"], supported_version, source)
    if {"format_version", "sha256", "kind", "origin", "samples"} <= metadata.keys():
        return metadata
    short = path.with_suffix(".json")
    if source.exists() or (short.exists() and short != path and not _load(short)):
        reporter.warn(f"The JSON beside {path.name} is damaged or incomplete, so it is not used.")
    return {}


def is_from_first_version(metadata: Mapping[str, Any]) -> bool:
    """Whether version 0.1.0 wrote this JSON. That is the name of the first two releases."""
    return metadata.get("libraries", {}).get("ecg-gan") == "0.1.0"


@cache
def libraries() -> dict[str, str]:
    versions = {name: version(name) for name in ("torch", "numpy", "scipy", "pandas", "pyarrow")}
    return {"ecg-gan": VERSION, "python": platform.python_version(), **versions}


def _load(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def current(path: Path, supported_version: int) -> dict[str, Any]:
    """The JSON beside a file, if that file is still what it describes. It spares a prompt the wait for the file."""
    metadata = read(path, supported_version) if path.is_file() else {}
    return metadata if metadata and metadata["sha256"] == sha256(path) else {}
