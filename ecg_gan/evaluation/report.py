"""Reports as one offline HTML page and one JSON file."""

import base64
import json
import math
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ecg_gan import __version__, sidecar
from ecg_gan.plots.style import png
from ecg_gan.workspace import REPORT_FORMAT


@dataclass(frozen=True)
class Answer:
    """`tone` is 'good', 'mixed' or 'bad'."""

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


@dataclass(frozen=True)
class Report:
    """`kind` names the template. `content` goes into the JSON, and `page` to the template."""

    kind: str
    verdict: Verdict
    warnings: list[str]
    content: dict[str, Any]
    page: dict[str, Any]

    def files(self, inputs: dict[str, dict[str, str]], seed: int) -> dict[str, bytes]:
        """`inputs` gives the 'file' and 'sha256' of each role, such as 'real'."""
        verdict = self.verdict
        content = {
            "kind": self.kind,
            "format_version": REPORT_FORMAT,
            "findings": verdict.findings,
            "verdict": {"tone": verdict.tone, "headline": verdict.headline, "answers": verdict.answers},
            "warnings": self.warnings,
            **self.content,
            "inputs": inputs,
            "seed": seed,
            "libraries": sidecar.libraries(),
        }
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("ecg_gan.evaluation"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        pages.filters |= {"number": _number, "fixed": _fixed, "percent": _percent, "p": _p_value, "image": _image}
        page = pages.get_template(f"{self.kind}.html").render(
            verdict=verdict, warnings=self.warnings, inputs=inputs, version=__version__, seed=seed, **self.page
        )
        return {"report.html": page.encode(), "report.json": json.dumps(_plain(content), indent=1).encode()}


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
    return (
        "n/a"
        if value is None
        else f"{value:,.0f}"
        if abs(value) >= 100
        else f"{value:.3g}"
        if abs(value) >= 0.1
        else f"{value:.3f}"
    )


def _fixed(value: float | None, digits: int = 2, sign: str = "") -> str:
    return "n/a" if value is None or math.isnan(value) else f"{value:{sign}z.{digits}f}"


def _percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.0%}"


def _p_value(value: float | None) -> str:
    return "n/a" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, 130)).decode()
