"""Tables as people save them give the same beats as a clean file."""

import csv
import gzip
import io
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import Notes, random_signals
from hypothesis import given, settings
from hypothesis import strategies as st

from ecg_gan import LABELS
from ecg_gan.io.tables import unpack
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.read import join_tables, read_table
from ecg_gan.io.tables.write import write_table
from ecg_gan.support import cells
from ecg_gan.support.cells import parse_number


def names_of(signals):
    return [signals.labels[class_id] for class_id in signals.classes]


@st.composite
def saved_tables(draw):
    def choose(*options):
        return draw(st.sampled_from(options))

    labels = choose(("AL", "ATTR", "control"), ("età avanzata", "Größe"), ('a "b"', "c,d", "e;f"))
    signals = random_signals(draw(st.integers(6, 30)), choose(9, 40, 187), labels, draw(st.integers(0, 99)))
    separator, decimal = choose((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), (",", ","))
    number_format = choose("{:.9g}", "{:.18e}", "{:.9E}")
    id_format = choose("{:d}", "{:.1f}", "{:.18e}")
    first_id = choose(0, 1)
    kinds = choose(["class"], ["label"], ["class", "label"])
    labels_first = draw(st.booleans())
    header = draw(st.booleans())
    index = draw(st.booleans())

    def arrange(position, label_cells, samples):
        index_cells = [position] if index else []
        return index_cells + (label_cells + samples if labels_first else samples + label_cells)

    rows = []
    for row, (values, class_id) in enumerate(zip(signals.flat, signals.classes, strict=True)):
        cell = {"class": id_format.format(class_id + first_id).replace(".", decimal), "label": labels[class_id]}
        samples = [number_format.format(value).replace(".", decimal) for value in values]
        rows.append(arrange(str(row + 1), [cell[kind] for kind in kinds], samples))
    if header:
        prefix, start = choose(("", 0), ("V", 1), ("X", 0), ("t_", 0))
        case = choose(str.lower, str.upper, str.title)
        names = [f"{prefix}{start + i}" for i in range(signals.info.samples)]
        index_name = choose("Unnamed: 0", "X" if separator == " " else "")
        rows.insert(0, arrange(index_name, [case(kind) for kind in kinds], names))
    if separator != " " and draw(st.booleans()):
        rows = [[*row, ""] for row in rows]
    if draw(st.booleans()):
        rows.insert(3, choose([], [""] * len(rows[0])) if separator != " " else [])
    rows = choose([], [["Beats of ward 3"], []]) + rows

    text = io.StringIO()
    style = {"lineterminator": choose("\n", "\r\n", "\r"), "quoting": choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)}
    csv.writer(text, delimiter=separator, **style).writerows(rows)
    content = text.getvalue().encode(choose("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"))
    return signals, kinds, first_id, choose(bytes, gzip.compress, zipped)(content)


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("beats.csv", content)
        file.writestr("__MACOSX/._beats.csv", "junk")
    return archive.getvalue()


@settings(max_examples=300)
@given(st.data())
def test_random_tables_in_random_dialects_read_back_equal(tmp_path, data):
    signals, kinds, first_id, content = data.draw(saved_tables())
    (tmp_path / "t.csv").write_bytes(content)
    found = read_table(tmp_path / "t.csv").signals
    np.testing.assert_array_equal(found.values, signals.values)
    assert not found.columns
    if "class" in kinds:
        np.testing.assert_array_equal(found.classes, signals.classes + first_id)
    if "label" in kinds:
        assert names_of(found) == names_of(signals)


LABEL_TEXT = st.text(st.characters(codec="utf-8", exclude_categories=["Cc"]), min_size=1, max_size=12)


@given(st.sampled_from(["../x", "a/b", "CON", "=1+1", "'=x", "-", "+AL", "@a", "NA", "007", "a\nb"]) | LABEL_TEXT)
def test_our_own_tables_give_any_label_back(tmp_path, label):
    label = label.strip() or "x"
    signals = random_signals(labels=(label,), columns={"note": np.array([label] * 12, object)})
    for name in ("t.csv", "t.npz"):
        loaded = read_table(write_table(tmp_path / name, [signals], {}, new_version=True).path).signals
        assert (loaded.labels, list(loaded.columns["note"])) == ({0: label}, [label] * 12)
        np.testing.assert_array_equal(loaded.values, signals.values)


@given(st.text("='+-@\t1a"))
def test_escaped_text_is_no_formula_and_comes_back(text):
    escaped = cells.escape(text)
    assert cells.unescape(escaped) == text
    assert not escaped.startswith(tuple("=+-@\t")) or float(escaped) == float(text)


@pytest.mark.parametrize("small_blocks", [False, True])
def test_blocks_blank_rows_and_repeated_headers_do_not_matter(tmp_path, monkeypatch, small_blocks):
    if small_blocks:
        monkeypatch.setattr(unpack, "_BLOCK_CHARS", 3000)
    signals = random_signals(300, labels=("two\nlines", "one"))
    parts = [signals.to_frame()[start : start + 100].to_csv(index=False) for start in (0, 100, 200)]
    (tmp_path / "t.csv").write_text("\n".join(parts))
    assert read_table(tmp_path / "t.csv").signals.fingerprint() == signals.fingerprint()


def test_workbook_with_title_margin_and_empty_sheet(tmp_path):
    signals = random_signals()
    book = openpyxl.Workbook()
    sheet = book.create_sheet("beats")
    for row in [["Export"], [], [*range(20), "Label"], *signals.to_frame().drop(columns="class").to_numpy().tolist()]:
        sheet.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").signals.fingerprint() == signals.fingerprint()


def test_r_row_names_without_a_header_cell(tmp_path):
    signals = random_signals()
    frame = signals.to_frame().rename(columns=lambda name: f"V{int(name) + 1}" if name.isdigit() else name)
    frame.to_csv(tmp_path / "t.txt", sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    loaded = read_table(tmp_path / "t.txt").signals
    assert loaded.fingerprint() == signals.fingerprint() and loaded.info.column_names[0] == "V1"


def test_aligned_columns_and_unquoted_labels_with_spaces(tmp_path):
    signals = random_signals(labels=("low voltage", "normal"))
    signals.to_frame().to_string(tmp_path / "t.txt", index=False, float_format="{:.9g}".format)
    assert read_table(tmp_path / "t.txt").signals.fingerprint() == signals.fingerprint()


def test_other_columns_are_carried_along_and_named_in_one_line(tmp_path):
    signals = random_signals()
    notes = Notes()
    frame = signals.to_frame().drop(columns="class").rename(columns={"label": "Diagnosi"})
    frame.insert(0, "Patient ID", [f"00{row // 2}" for row in range(12)])
    frame.insert(7, "age", 70.5)
    frame["lead2"] = 1
    frame.to_csv(tmp_path / "t.csv", index=False, sep=";", decimal=",")
    loaded = read_table(tmp_path / "t.csv", reporter=notes).signals
    assert loaded.fingerprint() == signals.fingerprint()
    assert {name: column[0] for name, column in loaded.columns.items()} == {
        "patient": "000",
        "age": "70.5",
        "lead2": "1",
    }
    assert notes.said == ["Read t.csv: 12 rows, 20 samples, labels from 'Diagnosi', set aside: Patient ID, age, lead2."]


def test_labels_that_differ_in_case_or_spaces_are_one_class(tmp_path):
    frame = (
        random_signals(4).to_frame().drop(columns="class").assign(label=["low  Voltage", " AL", "Low voltage", "al "])
    )
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert read_table(tmp_path / "t.csv").signals.classes.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(("samples", "ids", "named"), [(187, [0, 4], True), (187, [1, 5], False), (100, [0, 4], False)])
def test_mitbih_names_go_only_to_mitbih_shaped_tables(tmp_path, samples, ids, named):
    notes = Notes()
    np.savetxt(tmp_path / "t.csv", np.column_stack([random_signals(6, samples).flat, ids * 3]), delimiter=",")
    loaded = read_table(tmp_path / "t.csv", reporter=notes).signals
    assert loaded.labels == {class_id: LABELS[class_id] if named else str(class_id) for class_id in ids}
    assert ("MIT-BIH names" in notes.said[0]) == named


@pytest.mark.parametrize("class_id", [0, 1, 3])
@pytest.mark.parametrize("header", [False, True])
def test_padding_and_r_peak_are_not_taken_for_the_labels_of_one_class(tmp_path, demo, class_id, header):
    beats = demo.of_class(0).flat[:9].copy()
    beats[:, 0] = 1
    pd.DataFrame(np.column_stack([beats, [class_id] * 9])).to_csv(tmp_path / "t.csv", header=header, index=False)
    loaded = read_table(tmp_path / "t.csv").signals
    np.testing.assert_array_equal(loaded.flat, beats)
    assert set(loaded.classes) == {class_id}


def test_whole_number_samples(tmp_path):
    values = np.random.default_rng(0).integers(900, 1300, (12, 30))
    np.savetxt(tmp_path / "t.csv", np.column_stack([values, np.arange(12) % 2]), "%d", ",")
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv").signals.flat, values)


def test_leads_in_any_case_and_column_order(tmp_path):
    signals = random_signals(samples=12, leads=("I", "aVR", "V1"))
    frame = signals.to_frame().rename(columns=str.upper)
    frame[sorted(frame.columns, reverse=True)].to_csv(tmp_path / "t.csv", index=False)
    loaded = read_table(tmp_path / "t.csv").signals
    assert loaded.fingerprint() == signals.fingerprint() and loaded.info.leads == ("I", "aVR", "V1")


def test_a_chosen_label_column_keeps_the_old_labels_as_a_column(tmp_path):
    random_signals().to_frame().assign(stage=["I", "II"] * 6).to_csv(tmp_path / "t.csv", index=False)
    loaded = read_table(tmp_path / "t.csv", ReadOptions(label_column="Stage")).signals
    assert loaded.labels == {0: "I", 1: "II"} and list(loaded.columns["source_label"][:2]) == ["AL", "ATTR"]


def test_tables_without_ids_are_joined_by_name(tmp_path):
    for name, labels in (("a.csv", ("ATTR", "control")), ("b.csv", ("AL", "attr"))):
        random_signals(2, labels=labels).to_frame().drop(columns="class").to_csv(tmp_path / name, index=False)
    joined = join_tables([read_table(tmp_path / name) for name in ("a.csv", "b.csv")])
    assert names_of(joined) == ["ATTR", "control", "AL", "ATTR"]


def test_patients_are_dropped_once_the_table_no_longer_matches_its_json(workspace):
    assert read_table(workspace.demo_table).signals.patients[0] == "simulated-01"
    header, *rows = workspace.demo_table.read_text().splitlines()
    workspace.demo_table.write_text("\n".join([header, *reversed(rows)]))
    notes = Notes()
    loaded = read_table(workspace.demo_table, reporter=notes).signals
    assert loaded.patients is None and loaded.simulated and "hash" in notes.warned[0]


def test_a_json_of_another_program_is_left_alone(tmp_path):
    (tmp_path / "t.json").write_text('{"mine": 1}')
    write_table(tmp_path / "t.csv", [random_signals(origin="simulated")], {})
    assert (tmp_path / "t.json").read_text() == '{"mine": 1}'
    assert read_table(tmp_path / "t.csv").signals.simulated


@pytest.mark.parametrize("name", ["mitbih_train.csv", "mitbih_test.csv"])
def test_the_public_release_equals_numpy(real_data, name):
    expected = np.loadtxt(real_data / "kaggle" / name, np.float32, delimiter=",")
    loaded = read_table(real_data / "kaggle" / name).signals
    np.testing.assert_array_equal(np.column_stack([loaded.flat, loaded.classes]), expected)


@pytest.mark.parametrize("ids", [[0, 1], [2, 4], [0, 0]])
def test_a_label_column_added_to_the_release_does_not_turn_its_ids_into_samples(tmp_path, demo, ids):
    frame = pd.DataFrame(np.column_stack([demo.flat[:8], ids * 4])).assign(label=[LABELS[i] for i in ids * 4])
    frame.to_csv(tmp_path / "t.csv", index=False)
    loaded = read_table(tmp_path / "t.csv").signals
    assert (loaded.info.samples, loaded.classes.tolist(), loaded.columns) == (187, ids * 4, {})


def test_patients_are_matched_whatever_their_case_and_na_is_nobody(tmp_path):
    random_signals(4).to_frame().assign(subject="x", Patient=["p1", "P1", "NA", "NA"]).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert read_table(tmp_path / "t.csv").signals.patients.tolist() == ["p1", "p1", "", ""]


def test_flags_and_other_tables_do_not_overrule_what_a_table_states(tmp_path):
    signals = random_signals()
    write_table(tmp_path / "ours.csv", [replace(signals, info=replace(signals.info, unit="mV", rate=100))], {})
    signals.to_frame().to_csv(tmp_path / "bare.csv", index=False)
    described = read_table(tmp_path / "ours.csv", ReadOptions(unit="uv"))
    bare = read_table(tmp_path / "bare.csv", ReadOptions(unit="uv"))
    assert (described.signals.info.unit, bare.signals.info.unit) == ("mV", "uV")
    assert join_tables([described, read_table(tmp_path / "bare.csv")]).info.unit is None


def test_a_space_and_a_number_in_the_header_do_not_hide_the_tabs_of_a_short_table(tmp_path):
    values = np.random.default_rng(0).normal(0, 0.3, (6, 9)).round(3)
    frame = pd.DataFrame(values).assign(label="AL")
    frame.to_csv(tmp_path / "t.tsv", sep="\t", index_label="Unnamed: 0")
    assert np.allclose(read_table(tmp_path / "t.tsv").signals.flat, values)


def test_a_constant_last_column_is_the_class_even_in_a_table_of_four_columns(tmp_path):
    values = np.random.default_rng(0).normal(0, 0.3, (12, 3)).round(3)
    np.savetxt(tmp_path / "t.csv", np.c_[values, np.zeros(12)], delimiter=",")
    signals = read_table(tmp_path / "t.csv").signals
    assert np.allclose(signals.flat, values) and signals.labels == {0: "0"}


def test_points_group_thousands_in_a_column_with_decimal_commas(tmp_path):
    rows = [f"0,1;0,{n};0,3;0,2;a;{bnp};1.100" for n, bnp in enumerate(["88,2", "3.400", "1.200,5", "55"])]
    (tmp_path / "t.csv").write_text("\n".join(["II_0;II_1;II_2;II_3;label;bnp;version", *rows]))
    columns = read_table(tmp_path / "t.csv").signals.columns
    assert [parse_number(cell) for cell in columns["bnp"]] == [88.2, 3400, 1200.5, 55]
    assert set(columns["version"]) == {"1.100"}
