import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg_gan.storage.atomic import draft, replace_files
from ecg_gan.storage.workspace import Workspace, safe_name


@given(st.text(min_size=1))
def test_any_label_gives_one_harmless_file_name(label):
    path = Workspace().synthetic_table(label, ".csv")
    assert path.parent == Workspace().synthetic_data
    assert not set(path.name) & set('<>:"/\\|?*\0 ') and len(path.name.encode()) < 140


def test_labels_that_lose_characters_stay_apart():
    names = [safe_name(label) for label in ("a/b", "a:b", "a b", "CON", "x" * 300, "x" * 301)]
    assert len(set(names)) == len(names)
    assert names[2] == "a_b" and names[3] != "CON"


def test_replacing_keeps_every_earlier_version(tmp_path):
    backups = [replace_files({tmp_path / "a": content}) for content in (b"1", b"2", b"3")]
    assert backups[0] is None
    assert [(folder / "a").read_bytes() for folder in (*backups[1:], tmp_path)] == [b"1", b"2", b"3"]


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match=r"/a'"), draft(tmp_path / "a") as path:
        path.write_text("half")
        raise OSError(28, "No space left on device")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_only_old_drafts_of_killed_processes_are_cleared(tmp_path):
    for name in (".old.draft", ".new.draft"):
        (tmp_path / name).touch()
    os.utime(tmp_path / ".old.draft", (0, 0))
    replace_files({tmp_path / "a": b""})
    assert [path.name for path in tmp_path.glob("*.draft")] == [".new.draft"]
