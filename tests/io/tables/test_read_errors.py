"""A table that cannot be read is refused with its place and the remedy."""

import gzip
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import front_end_set_to, random_signals
from hypothesis import given, settings
from hypothesis import strategies as st

from ecg_gan import UserError
from ecg_gan.io.tables import options, unpack
from ecg_gan.io.tables.dialect import LABEL_SHEET
from ecg_gan.io.tables.grid import read_grid
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.read import join_tables, read_table
from ecg_gan.io.tables.write import write_table


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"


def clean_rows(rows=200):
    return [line.split(",") for line in random_signals(rows).to_frame().to_csv(index=False).splitlines()]


def save(path, rows, separator=","):
    path.write_text("\n".join(separator.join(row) for row in rows))
    return path


@pytest.mark.parametrize(
    ("cell", "problem"),
    [("abc", "text"), ("1_0", "text"), ("inf", "infinite"), ("-1e39", "too large"), ("", "missing"), ("NA", "missing")],
)
@pytest.mark.parametrize(("row", "column"), [(1, 0), (150, 7), (200, 19)])
@pytest.mark.parametrize("header", [True, False])
def test_a_bad_sample_is_named_with_file_row_and_column(path, monkeypatch, cell, problem, row, column, header):
    monkeypatch.setattr(unpack, "_BLOCK_CHARS", 8000)
    rows = clean_rows()
    rows[row][column] = cell
    save(path, [["A title"], [], *rows[not header :]])
    with pytest.raises(UserError, match=rf"t\.csv, row {row + 2 + header}, column {column + 1}\b.*{problem}"):
        read_table(path)


@pytest.mark.parametrize("row", [1, 90])
@pytest.mark.parametrize("width", [3, 21, 23])
@pytest.mark.parametrize("header", [True, False])
def test_ragged_rows(path, row, width, header):
    rows = clean_rows()
    rows[row] = [*rows[row], "0.5"][:width]
    with pytest.raises(UserError, match=f"row {row + header}, column .* {width} columns where the table has 22"):
        read_table(save(path, rows[not header :]))


@pytest.mark.parametrize(
    ("column", "cell", "problem"),
    [(20, "", "class is missing"), (20, "2.5", "whole number"), (21, "", "label is missing"), (21, "x", "'x' here")],
)
def test_bad_labels(path, column, cell, problem):
    rows = clean_rows()
    rows[50][column] = cell
    with pytest.raises(UserError, match=f"row 51, column {column + 1}.*{problem}"):
        read_table(save(path, rows))


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "empty"),
        (b"\n , ,\n", "empty"),
        (b"0,1,2,3,4,label\n", "no beats"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "scan or a picture"),
        (bytes(range(256)) * 9, "binary"),
        (b"\xd0\xcf\x11\xe0rest", "old .* Excel"),
        (gzip.compress(b"1,2,3,4,5\n" * 99, mtime=0)[:-9], "damaged"),
        (b"PK\x03\x04rest", "damaged"),
        (b"time,mv\n0,0.1\n1,0.2\n", "one recording"),
        (b"a,b\n0,0.1\n1,0.2\n", "too few"),
        (b"0,1,2,4,5,label\n.1,.2,.3,.4,.9,a\n", "jump from '2' to '4'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_files_that_hold_no_table(path, content, problem):
    path.write_bytes(content)
    with pytest.raises(UserError, match=rf"t\.csv.*{problem}"):
        read_table(path)


def test_ambiguous_labels_name_the_setting_that_settles_them(path):
    signals = random_signals()
    np.savetxt(path, np.column_stack([np.arange(12) % 2, signals.flat, signals.classes]), delimiter=",")
    with pytest.raises(UserError, match="label_column="):
        read_table(path)
    assert read_table(path, ReadOptions(label_column="last")).signals.classes.tolist() == signals.classes.tolist()


def test_padding_is_not_taken_for_a_missing_label_column(path, demo):
    np.savetxt(path, demo.flat[:20], delimiter=",")
    with pytest.raises(UserError, match="label_column="):
        read_table(path)
    assert read_table(path, need_labels=False).signals.info.samples == 187
    assert read_table(path, ReadOptions(label_column="none")).signals.labels == {0: "unlabelled"}


def test_a_mark_that_may_group_thousands_needs_the_setting(path):
    save(path, [["1.234", "998", "1.002", "970", "AL"], ["1.100", "990", "1.020", "975", "ATTR"]], ";")
    with pytest.raises(UserError, match=r"'1\.234'.*decimal="):
        read_table(path)
    assert read_table(path, ReadOptions(decimal=",")).signals.flat[0, 0] == 1234
    assert read_table(path, ReadOptions(decimal=".")).signals.flat[0, 0] == np.float32(1.234)


def test_a_workbook_with_two_tables_needs_the_setting(tmp_path):
    book = openpyxl.Workbook()
    for name, rows in (("train", 9), ("test", 6)):
        sheet = book.create_sheet(name)
        for row in clean_rows(rows):
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(UserError, match=r"train, test.*sheet="):
        read_table(tmp_path / "t.xlsx")
    assert len(read_table(tmp_path / "t.xlsx", ReadOptions(sheet="Test")).signals) == 6


@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 99), ("MAX_COLUMNS", 9), ("MAX_BYTES", 20_000)])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(path, monkeypatch, limit, value, pack):
    path.write_bytes(pack(save(path, clean_rows()).read_bytes()))
    monkeypatch.setattr(options, limit, value)
    with pytest.raises(UserError, match="beyond the limit"):
        read_table(path)


def test_an_archive_that_unpacks_to_far_too_much_is_refused_unread(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", b"0," * 40_000_000)
    with pytest.raises(UserError, match="times its size"):
        read_table(path)


def test_a_json_from_a_later_release_asks_for_an_upgrade(path):
    write_table(path, [random_signals()], {})
    metadata = json.loads(path.with_suffix(".json").read_text())
    path.with_suffix(".json").write_text(json.dumps(metadata | {"format_version": 99}))
    with pytest.raises(UserError, match="Upgrade"):
        read_table(path)


@pytest.mark.parametrize("other", [{"labels": ("ATTR", "AL")}, {"samples": 21}, {"origin": "simulated"}])
def test_tables_that_disagree_are_not_joined(tmp_path, other):
    paths = [
        write_table(tmp_path / f"{i}.csv", [random_signals(**kind)], {}).path for i, kind in enumerate([{}, other])
    ]
    with pytest.raises(UserError, match=r"1\.csv"):
        join_tables([read_table(path) for path in paths])


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 1500),
            st.integers(0, 300),
            st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b";"]),
        ),
        max_size=4,
    )
)
def test_damage_gives_beats_or_a_plain_message(path, edits):
    content = save(path, clean_rows(6)).read_bytes()
    for position, removed, inserted in edits:
        content = content[:position] + inserted + content[position + removed :]
    path.write_bytes(content)
    try:
        assert np.isfinite(read_table(path).signals.values).all()
    except UserError as error:
        assert "t.csv" in str(error)


@pytest.mark.parametrize("extra", [[0, 1, 1, 0], [50.5, 61.2, 50.5, 61.2]])
@pytest.mark.parametrize("position", [0, 188])
def test_an_unnamed_extra_column_is_asked_about_and_never_becomes_a_sample(path, demo, extra, position):
    rows = np.insert(np.column_stack([demo.flat[:12], np.arange(12) % 5]), position, extra * 3, axis=1)
    np.savetxt(path, rows, delimiter=",")
    with pytest.raises(UserError, match="label_column="):
        read_table(path)
    loaded = read_table(path, ReadOptions(label_column="188" if position else "last")).signals
    np.testing.assert_array_equal(loaded.flat, demo.flat[:12])


def test_different_single_leads_are_not_joined(tmp_path):
    paths = [write_table(tmp_path / f"{lead}.csv", [random_signals(leads=(lead,))], {}).path for lead in ("II", "V1")]
    with pytest.raises(UserError, match="II against V1"):
        join_tables([read_table(path) for path in paths])


@pytest.mark.parametrize(("front_end", "remedy"), [("command", "in a --manifest"), ("page", "on the Import page")])
def test_one_recording_is_sent_to_where_its_reader_can_import_it(path, front_end, remedy):
    path.write_text("time,mv\n0,0.1\n1,0.2\n")
    with front_end_set_to(front_end), pytest.raises(UserError, match=remedy):
        read_table(path)


def test_a_table_whose_only_row_repeats_its_header_is_refused(path):
    path.write_text("file,label\nfile,label\n")
    with pytest.raises(UserError, match="no rows"):
        read_grid(path, ReadOptions(), lambda _: [], sniffer=LABEL_SHEET)
