import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import random_signals, same_weights
from matplotlib.figure import Figure

import gan_core
from benchmarks.stock import StockNetwork
from ecg_gan import UserError
from ecg_gan.generators import find_recipe
from ecg_gan.generators.bilstm import tuned
from ecg_gan.io.tables.read import read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.training import fit
from ecg_gan.training.request import TrainingRequest
from train_gan import LABELS, LABELS_INV, train_gan_main


def metadata(workspace, class_id):
    return json.loads(workspace.generator(class_id).with_suffix(".json").read_text())


def test_the_paper_recipe_has_the_paper_s_numbers():
    settings = TrainingRequest(recipe="paper").settings(rows=90_589)
    recipe = find_recipe("bilstm", "paper")
    assert (settings.steps, settings.batch_size, settings.lr, settings.seed) == (3000 * 944, 96, 2e-4, 2021)
    assert (recipe.holdout, recipe.summary_epochs) == (0, 300)
    core = gan_core.EPOCHS, gan_core.BATCH_SIZE, gan_core.LEARNING_RATE, gan_core.SEED, gan_core.SUMMARY_EVERY
    assert core == (recipe.epochs, recipe.batch_size, recipe.lr, settings.seed, recipe.summary_epochs)


def test_a_paper_run_by_prompt_leaves_all_that_the_paper_names(cli, workspace):
    done = cli("train", "--recipe", "paper", "--epochs", 310, answers="7\nfusion of VENTRICULAR and normal\n")
    assert all(label in done.out for label in LABELS.values()) and "no class '7'" in done.out
    assert "Epoch 300/310" in done.out and "simulated" in done.out
    StockNetwork(128, 187).load_state_dict(torch.load(workspace.generator(3), weights_only=True))
    StockNetwork(256, 1).load_state_dict(torch.load(workspace.discriminator(3), weights_only=True))
    assert pd.read_csv(workspace.results / "losses_class_3.csv")["epoch"].tolist() == list(range(1, 311))
    figures = {path.name for path in workspace.results.rglob("*.png")}
    assert figures == {"losses_class_3.png", "comparison_class_3.png", "epoch_0300.png", "epoch_0310.png"}
    assert metadata(workspace, 3)["held_out_rows"] == [] and not workspace.checkpoints()


@pytest.mark.usefixtures("undrawn")
def test_the_prompt_offers_both_recipes_with_their_time_and_defaults_to_tuned(cli, workspace):
    out = cli("train", "--steps", 5, answers="2\n").out
    assert "tuned  about" in out and "paper  about" in out
    assert metadata(workspace, 2)["recipe"] == "tuned"


@pytest.mark.parametrize("recipe", ["paper", "tuned"])
@pytest.mark.usefixtures("undrawn")
def test_the_seed_decides_the_weights_and_retraining_keeps_the_old_ones(cli, workspace, recipe):
    outs = [cli("train", "--class", 2, "--recipe", recipe, "--steps", 5, "--seed", seed).out for seed in (1, 2, 1)]
    first, second = sorted(workspace.models.glob("previous/*/generator_class_2.pth"), key=lambda p: p.parent.name)
    assert same_weights(first, workspace.generator(2)) and not same_weights(second, first)
    assert str(first.parent) in outs[1]


@pytest.mark.usefixtures("undrawn")
def test_held_out_rows_are_recorded_and_do_not_touch_the_weights(cli, workspace, tmp_path):
    cli("train", "--class", 2, "--recipe", "tuned", "--steps", 5)
    signals = read_table(workspace.demo_table).signals
    held_out = metadata(workspace, 2)["held_out_rows"]
    assert set(signals.classes[held_out]) == {2} and len(held_out) == round(0.2 * signals.counts()[2])
    signals.values[held_out] = 7
    write_table(workspace.demo_table, [signals], {}, patient_column=False)
    cli("train", "--class", 2, "--recipe", "tuned", "--steps", 5)
    assert same_weights(next(workspace.models.glob("previous/*/generator*.pth")), workspace.generator(2))


@pytest.mark.usefixtures("undrawn")
def test_a_patient_column_makes_whole_patients_held_out(cli, workspace):
    signals = random_signals(60, labels=("AL",), columns={"patient": (np.arange(60) // 6).astype(str).astype(object)})
    write_table(workspace.processed_table, [signals], {})
    cli("train", "--class", "al", "--recipe", "tuned", "--steps", 2)
    held_out = set(signals.patients[metadata(workspace, 0)["held_out_rows"]])
    assert len(held_out) == 2 and set(metadata(workspace, 0)["training_patients"]) == set(signals.patients) - held_out


@pytest.mark.usefixtures("undrawn")
def test_all_classes_side_by_side_give_the_weights_of_single_runs(cli, workspace):
    write_table(workspace.processed_table, [random_signals(40, labels=("AL", "ATTR"))], {})
    cli("train", "--class", "all", "--recipe", "tuned", "--steps", 20)
    assert workspace.generators() == [workspace.generator(0), workspace.generator(1)]
    cli("train", "--class", 1, "--recipe", "tuned", "--steps", 20)
    assert same_weights(next(workspace.models.glob("previous/*/generator*.pth")), workspace.generator(1))


@pytest.mark.parametrize(
    ("arguments", "answers", "words"),
    [
        ([], "", "--class"),
        ([], "9\n", "4 (Fusion of paced and normal)"),
        (["--class", "AL"], "", "0 (Normal)"),
        (["--lr", "0"], "", "positive"),
        (["--epochs", "1.5"], "", "whole number"),
        (["--holdout", "20"], "", "0.2"),
        (["--resume"], "", "no unfinished run"),
        (["--data", "absent.csv"], "", "does not exist"),
    ],
)
def test_mistakes_get_a_short_message(cli, workspace, arguments, answers, words):
    assert words in cli("train", *arguments, answers=answers, status=2).err


@pytest.mark.parametrize("recipe", ["paper", "tuned"])
def test_a_class_smaller_than_the_batch_trains_but_a_tiny_one_is_refused(cli, workspace, recipe):
    signals = replace(random_signals(7, samples=5), classes=np.array([0] * 5 + [1] * 2))
    write_table(workspace.processed_table, [signals], {})
    assert "only" in cli("train", "--class", "AL", "--recipe", recipe, "--epochs", 3).err
    assert "too few rows" in cli("train", "--class", "ATTR", "--recipe", recipe, status=2).err
    assert "Skipped" in cli("train", "--class", "all", "--recipe", recipe, "--epochs", 1).err


@pytest.mark.usefixtures("undrawn")
def test_a_run_of_hours_says_so_at_the_start(cli, workspace, monkeypatch):
    monkeypatch.setattr(
        "ecg_gan.cli.console.Console.warn", lambda self, text: (print(text), setattr(self, "_stop_requested", True))
    )
    assert "will take hours" in cli("train", "--class", 0, "--recipe", "paper", "--epochs", 10**6, status=130).out


def test_a_nan_loss_stops_the_run_and_leaves_the_last_good_models(cli, workspace, monkeypatch):
    cli("train", "--class", 2, "--recipe", "tuned", "--steps", 2)
    before = workspace.generator(2).read_bytes()
    next_batch = tuned.TunedTrainer.next_batch
    monkeypatch.setattr(fit, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(
        tuned.TunedTrainer, "next_batch", lambda self, n: next_batch(self, n) * (np.nan if self.step == 3 else 1)
    )
    err = cli("train", "--class", 2, "--recipe", "tuned", "--steps", 9, status=2).err
    assert "NaN" in err and "step 4" in err and workspace.generator(2).read_bytes() == before
    cli("generate", "--weights", workspace.last_good_generator(2), "--count", 3)


@pytest.mark.parametrize("recipe", ["paper", "tuned"])
def test_a_wild_learning_rate_saves_no_model(cli, workspace, recipe):
    assert "learning rate" in cli("train", "--class", 2, "--recipe", recipe, "--lr", "1e30", "--steps", 9, status=2).err
    assert not workspace.generators()


def test_the_python_call_of_the_paper(workspace, monkeypatch):
    monkeypatch.chdir(workspace.root)
    state = torch.get_rng_state()
    losses, comparison, path = train_gan_main(str(workspace.demo_table), LABELS_INV["Normal"], 1, 32, 1e-4, 7, "cpu")
    assert isinstance(losses, Figure) and isinstance(comparison, Figure) and path.samefile(workspace.generator(0))
    assert torch.equal(state, torch.get_rng_state())
    with pytest.raises(UserError, match="learning rate"):
        train_gan_main(workspace.demo_table, 0, 1, 32, -1, 7, "cpu")
