"""Reports as one offline HTML page and one JSON file."""

import base64
import json
import math
from dataclasses import asdict, is_dataclass
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ecg_gan.plots.style import png


def to_json(content: dict[str, Any]) -> bytes:
    return json.dumps(_plain(content), indent=1, allow_nan=False).encode()


def to_html(template: str, **context: Any) -> bytes:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("ecg_gan.evaluation"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"number": _number, "fixed": _fixed, "percent": _percent, "p": _p_value, "image": _image}
    return pages.get_template(template).render(**context).encode()


def _plain(value: Any) -> Any:
    """Plain values only. JSON has no NaN or infinity, so those become null."""
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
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


def _fixed(value: float | None) -> str:
    return "n/a" if value is None else f"{value:z.2f}"


def _percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.0%}"


def _p_value(value: float | None) -> str:
    return "n/a" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, 130)).decode()
