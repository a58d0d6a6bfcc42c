"""Detectors and groups: python -m benchmarks.detectors PTBXL BRUGADA FOLDER [PART ...]

PTBXL and BRUGADA are as for `benchmarks.utility` and `benchmarks.brugada`. FOLDER gets the tables.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import ecg_gan
from benchmarks import brugada, utility
from benchmarks.measure import Targets, best_times, run_cli, table_row
from ecg_gan.evaluation.metrics.classification import log_odds
from ecg_gan.evaluation.metrics.intervals import confidence_interval
from ecg_gan.evaluation.studies.baselines import Classifiers
from ecg_gan.evaluation.studies.regimes import Regimes
from ecg_gan.support.machine import available_cores
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.score import score_rows
from pretraining.sources import all_records

DRAWS = 10
RUNS = 100


@dataclass(frozen=True)
class Data:
    ptbxl: Path
    brugada: Path
    folder: Path

    @cached_property
    def phenotypes(self) -> ecg_gan.Signals:
        """One median beat of each patient with a rare phenotype, and of each abnormal control."""
        if not (self.folder / "data/cohort.csv").exists():
            utility.prepare_table(self.ptbxl, self.folder)
        return ecg_gan.read(self.folder / "data/cohort.csv")

    @cached_property
    def tasks(self) -> dict[str, tuple[ecg_gan.Signals, ecg_gan.Signals]]:
        """The cases and the controls of each disease."""
        huca = ecg_gan.read(brugada.prepare_table(self.brugada, self.folder / "brugada"))
        controls = brugada.of_label(self.phenotypes, "abnormal")
        tasks = {name: (brugada.of_label(self.phenotypes, name), controls) for name in utility.PHENOTYPES}
        return tasks | {"Brugada": (brugada.of_label(huca, "Brugada"), brugada.of_label(huca, "control"))}

    @cached_property
    def records(self) -> pd.DataFrame:
        source = self.ptbxl / "population.csv" if (self.ptbxl / "population.csv").exists() else self.ptbxl
        return all_records(source.resolve())[["record", "patient"]]


def in_parallel(function, arguments: list[tuple]) -> np.ndarray:
    return np.array(Parallel(available_cores())(delayed(_quietly)(function, *items) for items in arguments))


def _quietly(function, *arguments):
    logging.disable(logging.WARNING)
    return function(*arguments)


def split(cases: ecg_gan.Signals, controls: ecg_gan.Signals, sizes: list[tuple[int, int]], seed: int) -> list:
    """A table with so many cases and controls for each of `sizes`, and then one of all the others."""
    rng = np.random.default_rng(seed)
    case_ends, control_ends = np.cumsum(sizes, axis=0).T
    case_parts = np.split(rng.permutation(len(cases)), case_ends)
    control_parts = np.split(rng.permutation(len(controls)), control_ends)
    tables = []
    for case_rows, control_rows in zip(case_parts, control_parts, strict=True):
        sides = [cases.take(case_rows), controls.take(control_rows)]
        values = np.concatenate([side.values for side in sides])
        labels = ["case"] * len(case_rows) + ["abnormal"] * len(control_rows)  # in this order, the cases are class 1
        patients = np.concatenate([side.patients for side in sides])
        tables.append(ecg_gan.from_arrays(values, labels, 100, unit="mV", leads=cases.info.leads, patients=patients))
    return tables


def auroc_on(detector: ecg_gan.Detector, test: ecg_gan.Signals) -> float:
    return roc_auc_score(test.classes, detector.score(test))


def few_cases_once(cases: ecg_gan.Signals, controls: ecg_gan.Signals, seed: int) -> list[float]:
    train, test = split(cases, controls, [(10, 100)], seed)
    network = Classifiers(steps=300).fit_predict("augmented", Regimes(train, None, 2000, seed), [test])
    detector = ecg_gan.fit_detector(train, "case", seed=seed)
    scores = detector.score(test)
    auroc = roc_auc_score(test.classes, scores)
    stated = detector.report.to_dict()["auroc"]
    return [
        roc_auc_score(test.classes, log_odds(network.log_probabilities[0], 1)),
        auroc,
        stated["value"],
        np.mean(scores[test.classes == 1] > detector.threshold),
        np.mean(scores[test.classes == 0] <= detector.threshold),
        stated["low"] <= auroc <= stated["high"],
        np.mean(score_rows(detector._detector, test, SILENT)["unfamiliar"] != ""),
    ]


def few_cases(data: Data, targets: Targets) -> None:
    """Train on 10 cases and 100 controls, and test on all the others."""
    print(
        table_row(
            "", "CNN", "Detector", "Cross-validated", "Sensitivity", "Specificity", "Interval covers", "Unfamiliar"
        )
    )
    results = {
        name: in_parallel(few_cases_once, [(*task, seed) for seed in range(DRAWS)]) for name, task in data.tasks.items()
    }
    results["Mean"] = np.mean(list(results.values()), axis=0)
    for name, runs in results.items():
        print(table_row(name, *(f"{value:.3f}" for value in runs.mean(axis=0))))
    gain = confidence_interval(results["Mean"][:, [1]] - results["Mean"][:, [0]])
    targets.check("Gain over the augmented CNN, in hundredths", 100 * gain.mean, minimum=5, note=str(gain))


def all_of_brugada(data: Data, targets: Targets) -> None:
    """The records with identical samples stay in. The seven atypical patients are left out."""
    brugada.list_records(data.brugada).to_csv(data.folder / "brugada.csv", index=False)
    rows = ecg_gan.read(data.folder / "brugada.csv", cut="median")
    reports = [ecg_gan.fit_detector(rows, "Brugada", seed=seed).report for seed in range(5)]
    aurocs = [report.to_dict()["auroc"]["value"] for report in reports]
    print(reports[0])
    targets.check(
        "Cross-validated AUROC, in hundredths", 100 * np.mean(aurocs), minimum=90, note=str(np.round(aurocs, 3))
    )


def shuffled_once(rows: ecg_gan.Signals, cases: int, controls: int, seed: int) -> list[float]:
    patients = np.random.default_rng(seed).permutation(np.unique(rows.patients))
    rows = rows.take(np.isin(rows.patients, patients[: cases + controls]))
    rows = replace(rows, classes=np.isin(rows.patients, patients[:cases]).astype(int), labels={0: "b", 1: "a"})
    auroc = ecg_gan.fit_detector(rows, "a", seed=seed).report.to_dict()["auroc"]
    return [auroc["value"], auroc["low"] <= 0.5 <= auroc["high"], auroc["low"] > 0.5]


def shuffled(data: Data, targets: Targets) -> None:
    """Give random labels to patients who have three ECGs or more."""
    records = data.records[data.records.groupby("patient")["record"].transform("size") >= 3]
    records.assign(label="any").to_csv(data.folder / "several.csv", index=False)
    rows = ecg_gan.read(data.folder / "several.csv", cut="median", resample=100)
    for cases, controls in ((10, 50), (30, 30)):
        runs = in_parallel(shuffled_once, [(rows, cases, controls, seed) for seed in range(RUNS)])
        note = f"mean AUROC {runs[:, 0].mean():.3f}; wholly above 0.5 in {runs[:, 2].sum():.0f}"
        name = f"Intervals of {RUNS} that cover 0.5, with {cases} cases and {controls} controls"
        targets.check(name, runs[:, 1].sum(), minimum=90, note=note)


def sharing_once(cases: ecg_gan.Signals, controls: ecg_gan.Signals, seed: int) -> list[float]:
    local, theirs, test = split(cases, controls, [(10, 100), (40, 100)], seed)
    with tempfile.TemporaryDirectory() as work:
        table = theirs.save(Path(work, "theirs.csv"))
        run_cli("train", "--data", table, "--class", "all", "--model", "pretrained", "--epsilon", 4, "--workdir", work)
        paths = sorted(Path(work).glob("models/generator_class_*.pth"))
        private = [ecg_gan.load(path).sample(300, seed + 100 * index) for index, path in enumerate(paths)]
    exact = [
        ecg_gan.fit(theirs, label, model="pretrained", seed=seed).sample(300, seed + 100 * index)
        for index, label in enumerate(theirs.labels.values())
    ]
    return [
        auroc_on(ecg_gan.fit_detector(local, "case", add=add, seed=seed), test)
        for add in (None, private, exact, theirs)
    ]


def sharing(data: Data, _: Targets) -> None:
    """Add to 10 cases and 100 controls what another 40 and 100 give. Both classes share one budget of epsilon 4."""
    print(table_row("", "Local alone", "Synthetic, epsilon 4", "Synthetic, no guarantee", "The real ECGs"))
    results = {
        name: in_parallel(sharing_once, [(*task, seed) for seed in range(DRAWS)]) for name, task in data.tasks.items()
    }
    results["Mean"] = np.mean(list(results.values()), axis=0)
    for name, runs in results.items():
        gains = [confidence_interval(runs[:, [column]] - runs[:, [0]]) for column in (1, 2, 3)]
        print(table_row(name, f"{runs[:, 0].mean():.3f}", *gains))


def three_phenotypes_once(rows: ecg_gan.Signals, names: tuple[str, ...], seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    labels = np.array([rows.labels[class_id] for class_id in rows.classes])
    rows = rows.take(np.concatenate([rng.permutation(np.flatnonzero(labels == name))[:30] for name in names]))
    told, chosen = (ecg_gan.group(rows, groups=count, seed=seed).to_frame() for count in (3, None))
    rand_indices = [adjusted_rand_score(frame["label"], frame["group"]) for frame in (told, chosen)]
    return [*rand_indices, chosen["group"].max() == 3, chosen["group"].max() == 1]


def cloud_once(rows: ecg_gan.Signals, kind: str, seed: int) -> bool:
    """Whether it finds groups among 90 Gaussian variations of one patient's beat, or of the mean beat."""
    rng = np.random.default_rng(seed)
    values = rows.values[seed] + rng.normal(0, 0.02, (90, *rows.values.shape[1:]))
    if kind == "gain":
        values *= rng.normal(1, 0.15, (90, 1, 1))
    elif kind == "covariance of real beats":
        mean = rows.values.mean(axis=0)
        values = mean + np.tensordot(rng.normal(0, len(rows) ** -0.5, (90, len(rows))), rows.values - mean, 1)
    cloud = ecg_gan.from_arrays(values, "cloud", 100, unit="mV", leads=rows.info.leads, patients=range(90))
    return "stable groups" in ecg_gan.group(cloud, seed=seed).report.findings


def groups(data: Data, targets: Targets) -> None:
    """Group 30 patients of each of three phenotypes."""
    print(table_row("", "Rand index, told 3", "Rand index, not told", "Chose 3", "No stable groups"))
    results = {
        ", ".join(names): in_parallel(three_phenotypes_once, [(data.phenotypes, names, seed) for seed in range(DRAWS)])
        for names in combinations(utility.PHENOTYPES, 3)
    }
    results["Mean"] = np.mean(list(results.values()), axis=0)
    for name, runs in results.items():
        print(table_row(name, *runs.mean(axis=0).tolist()))
    for name, value in zip(("told 3", "not told"), results["Mean"].mean(axis=0), strict=False):
        targets.check(f"Adjusted Rand index, {name}", value, minimum=0.5)
    controls = brugada.of_label(data.phenotypes, "abnormal")
    for kind in ("noise", "gain", "covariance of real beats"):
        found = in_parallel(cloud_once, [(controls, kind, seed) for seed in range(20)])
        targets.check(f"Gaussian clouds of 20 with stable groups ({kind})", found.sum(), maximum=2)


def speed(data: Data, targets: Targets) -> None:
    """Whole commands from a cold start. Reading is preprocess, on the same recordings and at the same rate."""
    patients = data.records.drop_duplicates("patient")[:430].assign(label=["case", *["control"] * 4] * 86)
    patients.to_csv(data.folder / "patients.csv", index=False)
    data.records[:10_000].assign(label="any").to_csv(data.folder / "many.csv", index=False)
    for cut in ("median", "beat", "strip"):
        with tempfile.TemporaryDirectory() as work:
            time_commands(data.folder, cut, Path(work), targets)


def time_commands(folder: Path, cut: str, work: Path, targets: Targets) -> None:
    def run(*arguments: object) -> None:
        run_cli(*arguments, "--workdir", work)

    rows = ecg_gan.read(folder / "patients.csv", cut=cut, resample=100)
    rows.take(np.isin(rows.patients, pd.unique(rows.patients)[:400])).save(work / "data/cohort.csv")
    seconds = best_times(
        lambda: run("detect", "--positive", "case", "--out", work / "detector"), lambda: run("group"), rounds=2
    )
    reading, scoring = best_times(
        lambda: run("preprocess", folder / "many.csv", "--cut", cut, "--resample", 100, "--out", work / "many.csv"),
        lambda: run("score", work / "detector/detector.pth", folder / "many.csv"),
        rounds=1,
    )
    for name, value in zip(("detect", "group"), seconds, strict=True):
        note = f"{value / reading:.2f} of the time to read 10,000 ECGs"
        targets.check(f"Seconds for {name} on 400 patients, cut as {cut}", value, maximum=20, note=note)
    note = f"{scoring:.0f} s against {reading:.0f} s"
    targets.check(f"Scoring 10,000 ECGs over reading them, cut as {cut}", scoring / reading, maximum=1.2, note=note)


PARTS = {part.__name__: part for part in (few_cases, all_of_brugada, shuffled, sharing, groups, speed)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    data = Data(*map(Path, sys.argv[1:4]))
    data.folder.mkdir(parents=True, exist_ok=True)
    targets = Targets()
    for name in sys.argv[4:] or PARTS:
        PARTS[name](data, targets)
    targets.exit()
