"""Windows refuses to replace a file that another program has open. Here that refusal is simulated."""

import math
from collections import Counter
from pathlib import Path

import pytest
from helpers import random_signals

from ecg_gan import UserError
from ecg_gan.generators.store import load_model
from ecg_gan.io.tables.read import read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.storage.atomic import replace_files
from ecg_gan.training import fit


@pytest.fixture
def lock(monkeypatch):
    """Refuses the next `times` replacements of a file name."""
    refusals = Counter()
    real_replace = Path.replace

    def replace_unless_locked(source, target):
        if refusals[target.name] > 0:
            refusals[target.name] -= 1
            raise PermissionError(13, "Access is denied", str(source))
        return real_replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    monkeypatch.setattr("ecg_gan.storage.atomic._RETRY_DELAYS_SECONDS", [0] * 3)
    return lambda name, times=math.inf: refusals.update({name: times})


def test_a_brief_lock_is_waited_out(lock, tmp_path):
    lock("a", 3)
    replace_files({tmp_path / "a": b"new"})
    assert (tmp_path / "a").read_bytes() == b"new" and not (tmp_path / "unsaved").exists()


def test_a_table_that_stays_locked_is_named_and_both_versions_stay_whole(lock, tmp_path):
    old = random_signals(seed=0)
    new = random_signals(seed=1)
    write_table(tmp_path / "t.csv", [old], {})
    lock("t.csv")
    with pytest.raises(UserError, match=r"t\.csv is open in another program.*unsaved"):
        write_table(tmp_path / "t.csv", [new], {})
    for path, rows in ((tmp_path / "t.csv", old), (next(tmp_path.glob("unsaved/*/t.csv")), new)):
        assert read_table(path).metadata and read_table(path).signals.fingerprint() == rows.fingerprint()


@pytest.mark.parametrize("name", ["generator_class_2.pth", "losses_class_2.csv"])
@pytest.mark.usefixtures("undrawn")
def test_a_finished_run_keeps_its_generator(lock, cli, workspace, name):
    lock(name)
    assert name in cli("train", "--class", 2, "--recipe", "tuned", "--steps", 2, status=2).err
    (path,) = workspace.models.rglob("generator_class_2.pth")
    assert load_model(path).metadata["settings"]["steps"] == 2


@pytest.mark.usefixtures("undrawn")
def test_a_locked_checkpoint_does_not_end_a_run(lock, cli, workspace, monkeypatch):
    monkeypatch.setattr(fit, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("ecg_gan.cli.console.Console.progress", lambda *_: lock("class_2.ckpt"))
    cli("train", "--class", 2, "--recipe", "tuned", "--steps", 3)
    assert workspace.generators() and not list(workspace.models.rglob("*.ckpt"))
