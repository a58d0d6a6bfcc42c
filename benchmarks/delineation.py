"""R peaks against MIT-BIH, and intervals against LUDB and PTB-XL: python -m benchmarks.delineation DATA POPULATION

The wave network is trained again without each fifth of LUDB's records, and measures those.
"""

import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import wfdb

import ecg_gan
from benchmarks.measure import Targets
from ecg_gan.io.formats.wfdb import read_annotations, read_record, record_stems
from ecg_gan.processing import features, wave_network
from ecg_gan.processing.peaks import find_r_peaks
from ecg_gan.signals.core import Signals
from ecg_gan.signals.leads import STANDARD_LEADS
from ecg_gan.signals.mitbih import CLASS_OF_SYMBOL
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.preprocess import prepare_sources
from pretraining import delineator

TOLERANCE_SECONDS = 0.15
FOLDS = 5
INTERVALS = ["qrs_ms", "pr_ms", "qt_ms"]
LUDB_MS_PER_SAMPLE = 2.0
# Each interval as a run of LUDB's annotation symbols, and the index of the symbol at which it ends.
# "(" and ")" are a wave's onset and offset, and "p", "N" and "t" the peaks of P, QRS and T.
INTERVAL_PATTERNS = {"qrs_ms": ("(N)", 2), "pr_ms": ("(p)(N", 3), "qt_ms": ("(N)(t)", 5)}


def peak_scores(stems: list[Path]) -> tuple[float, float]:
    """Sensitivity and precision over all beats. Each detection can match one beat only."""
    n_matched = n_annotated = n_detected = 0
    for stem in stems:
        recording = read_record(stem)
        annotations = read_annotations(stem, recording.rate)
        annotated = annotations.times[[symbol in CLASS_OF_SYMBOL for symbol in annotations.symbols]]
        detected = find_r_peaks(recording.values, recording.rate) / recording.rate
        closest = np.abs(annotated[:, None] - detected).argmin(axis=1)
        n_matched += len(set(closest[np.abs(detected[closest] - annotated) <= TOLERANCE_SECONDS]))
        n_annotated += len(annotated)
        n_detected += len(detected)
    return n_matched / n_annotated, n_matched / n_detected


def annotated_intervals(stem: Path) -> dict[str, float]:
    """The cardiologists' median intervals, over leads and beats."""
    durations: dict[str, list[float]] = {name: [] for name in INTERVALS}
    for lead in STANDARD_LEADS:
        annotations = wfdb.rdann(str(stem), lead.lower())
        symbols = "".join(annotations.symbol)
        times_ms = LUDB_MS_PER_SAMPLE * annotations.sample
        for name, (pattern, end) in INTERVAL_PATTERNS.items():
            starts = [index for index in range(len(symbols)) if symbols.startswith(pattern, index)]
            durations[name] += [times_ms[start + end] - times_ms[start] for start in starts]
    return {name: float(np.median(values)) if values else np.nan for name, values in durations.items()}


def interval_tables(stems: list[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each record's median intervals: as measured, by way of the cohort cutter, and as the cardiologists annotated."""
    names = [stem.name for stem in stems]
    with tempfile.TemporaryDirectory() as folder:
        manifest = Path(folder) / "ludb.csv"
        records = pd.DataFrame({"record": [stem.resolve() for stem in stems], "label": "ludb", "patient": names})
        records.to_csv(manifest, index=False)
        beats = prepare_sources(Workspace(Path(folder)), [manifest], SILENT).signals
    measured = features.measure(beats)[INTERVALS].groupby(beats.patients).median().reindex(names)
    return measured, pd.DataFrame(map(annotated_intervals, stems), index=names)


def cross_validated_intervals(stems: list[Path], population: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`interval_tables`, with each record measured by a network that was trained without it."""
    ludb_examples, ptbxl_examples = delineator.read_examples(population / "population.csv", stems[0].parent)
    tables = []
    for fold in range(FOLDS):
        training_examples = [example for example in ludb_examples if int(example.record) % FOLDS != fold]
        weights = delineator.train(training_examples, ptbxl_examples, delineator.STEPS, SILENT)
        with patch.object(wave_network, "shipped", return_value=weights):
            tables.append(interval_tables([stem for stem in stems if int(stem.name) % FOLDS == fold]))
    return pd.concat(measured for measured, _ in tables), pd.concat(annotated for _, annotated in tables)


def pr_detection_rates(medians: Signals) -> dict[str, float]:
    """The fraction of records in which a PR interval is measured, by their cardiologists' statement."""
    has_pr = features.measure(medians)["pr_ms"].notna()
    return {
        code: has_pr[[code in record_codes.split() for record_codes in medians.columns["codes"]]].mean()
        for code in ("AFIB", "1AVB", "NORM")
    }


def main() -> None:
    data = Path(sys.argv[1])
    population = Path(sys.argv[2])
    targets = Targets()
    for name, score in zip(("sensitivity", "precision"), peak_scores(record_stems(data / "mitdb")), strict=True):
        targets.check(f"R peaks, {name} in %", 100 * score, minimum=99)
    measured, annotated = cross_validated_intervals(record_stems(data / "ludb"), population)
    for name in INTERVALS:
        reference = annotated[name]
        error = measured[name] - reference
        print(
            f"{name}: error {error.abs().mean():.1f} ms, bias {error.mean():+.1f} ms, "
            f"correlation {measured[name].corr(reference):.2f}, "
            f"on {error.count()} of {reference.count()} marked records; "
            f"a constant is off by {(reference - reference.median()).abs().mean():.1f} ms"
        )
    targets.check("QRS duration, mean error in ms", (measured - annotated)["qrs_ms"].abs().mean(), maximum=6)
    targets.check("QRS duration, correlation", measured["qrs_ms"].corr(annotated["qrs_ms"]), minimum=0.88)
    pr_rates = pr_detection_rates(ecg_gan.read(population / "unseen.csv", cut="median"))
    print(pr_rates)
    targets.check("PR in atrial fibrillation, %", 100 * pr_rates["AFIB"], maximum=5)
    targets.check("PR in first-degree AV block, %", 100 * pr_rates["1AVB"], minimum=85)
    targets.exit()


if __name__ == "__main__":
    main()
