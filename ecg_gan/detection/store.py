"""A detector's file: tensors and one JSON text, which load without running code. It holds no ECG."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ecg_gan.detection.detector import CalibratedModel, Detector
from ecg_gan.detection.familiarity import FamiliarRange
from ecg_gan.encoder.network import Encoder
from ecg_gan.evaluation.metrics.logistic import LogisticModel, Scaler
from ecg_gan.networks.files import compact_weights, decode_torch, encode_torch
from ecg_gan.processing.cutting import beat_info
from ecg_gan.processing.ecgs import Ecgs
from ecg_gan.processing.rhythm import RHYTHM_FEATURES
from ecg_gan.signals.core import RESEARCH_NOTICE, SignalInfo, Signals
from ecg_gan.storage import sidecar
from ecg_gan.storage.versions import DETECTOR_FORMAT, check_version
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import SILENT


def encode_detector(detector: Detector) -> bytes:
    model = detector.model
    card = {
        "notice": RESEARCH_NOTICE,
        "label": detector.label,
        "info": detector.info.to_json(),
        "performance": detector.performance,
        "recorders": detector.recorders,
        "slope": model.slope,
        "intercept": model.intercept,
        "threshold": model.threshold,
        "max_distance": detector.familiar.max_distance,
        "libraries": sidecar.library_versions(),
    }
    arrays = {"coefficients": model.logistic.coefficients, "intercepts": model.logistic.intercepts}
    scalers = {
        "model": model.logistic.scaler,
        "features": detector.familiar.features,
        "levels": detector.familiar.levels,
    }
    for name, scaler in scalers.items():
        arrays |= {f"{name}_mean": scaler.mean, f"{name}_std": scaler.std}
    return encode_torch(
        {
            "kind": "detector",
            "format_version": DETECTOR_FORMAT,
            "card": json.dumps(card),
            # The shipped encoder is stored in the same way, so no digit is lost.
            "encoder": compact_weights(detector.encoder.state_dict()),
            "arrays": {name: torch.tensor(array) for name, array in arrays.items()},
        }
    )


def load_detector(path: Path) -> Detector:
    """Load a detector, and check that it gives a score."""
    if not path.is_file():
        raise UserError(f"There is no detector file {path}. Check the name, or make one with the detect command.")
    content = decode_torch(path, "detector")
    if not (isinstance(content, dict) and isinstance(content.get("kind"), str) and content["kind"] == "detector"):
        raise UserError(f"{path} does not hold a detector. Choose the detector.pth that the detect command wrote.")
    check_version(content.get("format_version"), DETECTOR_FORMAT, path)
    try:
        detector = _decode(content)
        _check_scores(detector)
    except (KeyError, TypeError, ValueError, RuntimeError, IndexError, AttributeError) as error:
        raise UserError(f"The detector in {path} is damaged. Copy it again, or learn it again.") from error
    return detector


def _decode(content: dict[str, Any]) -> Detector:
    card = json.loads(content["card"])
    arrays = {name: tensor.numpy() for name, tensor in content["arrays"].items()}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("not finite")

    def scaler(name: str) -> Scaler:
        return Scaler(arrays[f"{name}_mean"], arrays[f"{name}_std"])

    logistic = LogisticModel(scaler("model"), arrays["coefficients"], arrays["intercepts"])
    return Detector(
        label=str(card["label"]),
        info=SignalInfo.from_json(card["info"]),
        encoder=Encoder.from_weights(content["encoder"]),
        model=CalibratedModel(logistic, float(card["slope"]), float(card["intercept"]), float(card["threshold"])),
        familiar=FamiliarRange(scaler("features"), float(card["max_distance"]), scaler("levels")),
        performance=str(card["performance"]),
        recorders=[str(recorder) for recorder in card["recorders"]],
    )


def _check_scores(detector: Detector) -> None:
    if not all(tensor.isfinite().all() for tensor in detector.encoder.state_dict().values()):
        raise ValueError("not finite")
    info = beat_info(detector.info.leads, detector.info.rate or 0, "mV")
    wave = np.sin(np.arange(len(info.leads) * info.samples, dtype=np.float32)).reshape(1, len(info.leads), -1)
    beats = Signals(wave, np.zeros(1, int), {0: ""}, info)
    rhythms = np.zeros((1, RHYTHM_FEATURES)) if detector.info.cut == "strip" else None
    if detector.score(Ecgs(beats, rhythms), SILENT)["score"].isna().any():
        raise ValueError("no score")
