"""Reports as one offline HTML page and one JSON file."""

import base64
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from typing import Any

import jinja2
import numpy as np

from ecg_gan.evaluation.reports.units import in_unit
from ecg_gan.storage import sidecar
from ecg_gan.storage.versions import REPORT_FORMAT, VERSION

SHAREABLE = "summary.html"


@dataclass(frozen=True)
class Answer:
    """`tone` is 'good', 'mixed', 'bad' or 'unknown'."""

    question: str
    tone: str
    text: str


@dataclass(frozen=True)
class Verdict:
    """`findings` are the fixed words that a program can look for."""

    findings: list[str]
    tone: str
    headline: str
    answers: list[Answer]

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"  {answer.question} {answer.text}" for answer in self.answers)])


@dataclass(frozen=True)
class Report:
    """`kind` names the template. `content` goes into the JSON, and `page` to the template."""

    kind: str
    verdict: Verdict
    warnings: list[str]
    content: dict[str, Any]
    page: dict[str, Any]
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)  # the 'file' and 'sha256' of each role
    seed: int = 0

    def to_json(self) -> dict[str, Any]:
        verdict = asdict(self.verdict)
        head = {
            "kind": self.kind,
            "format_version": REPORT_FORMAT,
            "findings": verdict.pop("findings"),
            "verdict": verdict,
        }
        tail = {"inputs": self.inputs, "seed": self.seed, "libraries": sidecar.libraries()}
        return _plain(head | {"warnings": self.warnings} | self.content | tail)

    def to_html(self, figures: Mapping[str, list[bytes]], shareable: bool = False) -> str:
        """`figures` are PNG files, by the names that the template uses."""
        return fill_template(self.kind, **vars(self) | self.page, figures=figures, shareable=shareable)


def fill_template(template: str, /, **values: Any) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters |= {"number": _number, "fixed": _fixed, "percent": _percent, "p": _p_value, "image": data_url}
    pages.filters["unit"] = in_unit
    return pages.get_template(f"{template}.html").render(**values, version=VERSION)


def _plain(value: Any) -> Any:
    """Plain values only. JSON has no NaN or infinity, so those become null."""
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return format(value, ",.0f" if abs(value) >= 100 else ".3g" if abs(value) >= 0.1 else ".3f")


def _fixed(value: float | None, digits: int = 2, sign: str = "") -> str:
    return "n/a" if value is None or math.isnan(value) else f"{value:{sign}z.{digits}f}"


def _percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.0%}"


def _p_value(value: float | None) -> str:
    return "n/a" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
