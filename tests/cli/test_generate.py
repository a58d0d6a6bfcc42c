import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import random_signals

from benchmarks.stock import StockNetwork
from ecg_gan.io.tables.read import read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.signals.labels import find_classes

PVC = "synthetic_Premature_ventricular_contraction"


def train(cli, class_choice, *more, recipe="paper"):
    cli("train", "--class", class_choice, "--recipe", recipe, "--steps", 2, *more)


@pytest.fixture
def folder(cli, workspace, undrawn):
    train(cli, 2)
    return workspace.synthetic_data


def test_prompts_lead_to_a_table_that_joins_the_real_one(cli, workspace, folder):
    out = cli("generate", answers="1\n2\nmany\n25\n").out
    assert out.count("not trained") == 4 and out.count("generator ready") == 1 and "has no generator" in out
    real = pd.read_csv(workspace.demo_table)
    synthetic = pd.read_csv(folder / f"{PVC}.csv")
    joined = pd.concat([real, synthetic])
    assert joined.shape == (len(real) + 25, 189) and not joined.isna().any().any()
    assert set(zip(synthetic["class"], synthetic["label"], strict=True)) == {(2, "Premature ventricular contraction")}
    assert read_table(folder / f"{PVC}.csv").signals.simulated


def test_fresh_seeds_never_repeat_rows_and_a_recorded_seed_does(cli, folder):
    for answers in ("", "append\n", "", "version\n"):
        cli("generate", "--class", 2, "--count", 10, answers=answers)
    assert sorted(path.stem for path in folder.glob("*.csv")) == [PVC, f"{PVC}_v2", f"{PVC}_v3"]
    table = pd.read_csv(folder / f"{PVC}.csv")
    assert len(table.drop_duplicates()) == 20
    seed = json.loads((folder / f"{PVC}.json").read_text())["exports"][1]["seed"]
    assert "repeat" in cli("generate", "--class", 2, "--count", 10, "--seed", seed, "--if-exists", "append").err
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / f"{PVC}.csv")[20:].reset_index(drop=True), table[10:].reset_index(drop=True)
    )


def test_csv_and_npz_hold_the_same_beats(cli, folder):
    for file_format in ("csv", "npz"):
        cli("generate", "--class", 2, "--count", 10, "--seed", 1, "--format", file_format)
    as_csv = read_table(folder / f"{PVC}.csv")
    as_npz = read_table(folder / f"{PVC}.npz")
    assert as_csv.signals.fingerprint() == as_npz.signals.fingerprint() and as_csv.metadata and as_npz.metadata


def test_weights_of_a_public_implementation_are_sampled_in_evaluation_mode(cli, workspace, tmp_path):
    stock = StockNetwork(128, 187).eval()
    torch.save(stock.state_dict(), tmp_path / "theirs.pth")
    arguments = "generate", "--weights", tmp_path / "theirs.pth", "--count", 6, "--seed", 4
    assert "--class" in cli(*arguments, status=2).err
    assert "MIT-BIH name" in cli(*arguments, "--class", 2).out
    noise = np.random.default_rng(4).standard_normal((6, 1, 187), np.float32)
    exported = read_table(workspace.synthetic_data / f"{PVC}.csv").signals.values
    np.testing.assert_allclose(exported, stock(torch.from_numpy(noise)).detach(), atol=1e-6)


@pytest.mark.parametrize("recipe", ["paper", "tuned"])
@pytest.mark.usefixtures("undrawn")
def test_the_weights_file_alone_knows_its_label_and_columns(cli, workspace, tmp_path, recipe):
    frame = (
        random_signals(40, labels=("a", "b", "c", "ATTR"))
        .to_frame()
        .rename(columns=lambda n: f"t_{n}" if n.isdigit() else n)
    )
    frame.to_csv(tmp_path / "own.csv", index=False)
    train(cli, 3, "--data", tmp_path / "own.csv", recipe=recipe)
    shutil.move(workspace.generator(3), tmp_path / "renamed.pth")
    assert all(torch.is_tensor(value) for value in torch.load(tmp_path / "renamed.pth", weights_only=True).values())
    assert "ATTR" in cli("generate", "--weights", tmp_path / "renamed.pth", "--class", 1, status=2).err
    cli("generate", "--weights", tmp_path / "renamed.pth", "--count", 4)
    exported = pd.read_csv(workspace.synthetic_data / "synthetic_ATTR.csv")
    assert list(exported.columns) == list(frame.columns) and set(exported["class"]) == {3}


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("kind", ["cut", "text", "code", "other network", "list", "discriminator", "nan", "absent"])
def test_bad_weights_get_a_plain_message(cli, workspace, folder, tmp_path, kind):
    path = tmp_path / "generator_class_2.pth"
    good = workspace.generator(2)
    {
        "cut": lambda: path.write_bytes(good.read_bytes()[:50_000]),
        "text": lambda: path.write_text("hello"),
        "code": lambda: path.write_bytes(pickle.dumps(Trap(tmp_path / "sprung"))),
        "other network": lambda: torch.save(torch.nn.Linear(3, 3).state_dict(), path),
        "list": lambda: torch.save([1, 2], path),
        "discriminator": lambda: shutil.copy(workspace.discriminator(2), path),
        "nan": lambda: torch.save({key: value * np.nan for key, value in torch.load(good).items()}, path),
        "absent": lambda: None,
    }[kind]()
    err = cli("generate", "--weights", path, "--count", 3, status=2).err
    assert str(path) in err and ("is a discriminator" in err) == (kind == "discriminator")
    assert not (tmp_path / "sprung").exists() and not folder.exists()


def test_an_exact_label_comes_before_one_that_differs_in_case():
    labels = {0: "Normal", 3: "late, severe", 8: "normal"}
    assert [find_classes(name, labels) for name in ("normal", "NORMAL", "Late, severe")] == [[8], [0], [3]]
    assert find_classes("normal, 3,8", labels) == [8, 3]


@pytest.mark.parametrize("label", ["../x", "a/b", "CON", "=1+1", "$\\bad{ 心"])
def test_awkward_labels_stay_text_and_stay_in_the_folder(cli, workspace, label):
    write_table(workspace.processed_table, [random_signals(labels=(label,))], {})
    train(cli, label)
    cli("generate", f"--class={label}", "--count", 3)
    (path,) = workspace.root.parent.rglob("synthetic_*.csv")
    assert path.parent == workspace.synthetic_data and read_table(path).signals.labels == {0: label}
    assert not pd.read_csv(path)["label"][0].startswith("=")


def test_appending_checks_columns_and_source(cli, workspace, folder, demo):
    append = "generate", "--class", 2, "--count", 3, "--if-exists", "append"
    cli(*append)
    before = (folder / f"{PVC}.csv").read_bytes()
    write_table(workspace.demo_table, [demo.take(slice(500))], {})
    train(cli, 2)
    assert "another table" in cli(*append, status=2).err
    assert "real or simulated" in cli(*append, "--out", workspace.demo_table, status=2).err
    (folder / "mine.csv").write_text("a;b\n1;2\n")
    assert "columns" in cli(*append, "--out", folder / "mine.csv", status=2).err
    assert (folder / f"{PVC}.csv").read_bytes() == before


@pytest.mark.usefixtures("undrawn")
def test_balance_levels_the_classes_with_generators_of_that_table_only(cli, workspace, tmp_path):
    real = random_signals(60, columns={"age": np.array(["70"] * 60, object)})
    real.classes[:30] = 2
    write_table(workspace.processed_table, [real], {})
    train(cli, 0)
    assert "1 (ATTR)" in cli("generate", "--balance", status=2).err
    write_table(tmp_path / "other.csv", [random_signals(seed=5)], {})
    train(cli, 1, "--data", tmp_path / "other.csv")
    assert "another table" in cli("generate", "--balance", "--data", workspace.processed_table, status=2).err
    train(cli, 1)
    cli("generate", "--balance")
    exported = read_table(workspace.synthetic_data / "balanced.csv").signals
    assert exported.counts() == {0: 40, 1: 40, 2: 40}
    assert exported.take(exported.columns["synthetic"] == "0").fingerprint() == real.fingerprint()
    assert set(exported.columns["age"][60:]) == {""}


def test_appending_to_a_table_of_unknown_origin_warns_and_keeps_it(cli, workspace, folder, tmp_path):
    shutil.copy(workspace.demo_table, tmp_path / "mine.csv")
    err = cli("generate", "--class", 2, "--count", 3, "--if-exists", "append", "--out", tmp_path / "mine.csv").err
    (backup,) = tmp_path.glob("previous/*/mine.csv")
    assert str(backup.parent) in err and backup.read_bytes() == workspace.demo_table.read_bytes()
    assert len(pd.read_csv(tmp_path / "mine.csv")) == len(pd.read_csv(backup)) + 3
