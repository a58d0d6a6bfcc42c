"""A subfolder becomes a label, and a label reaches every export."""

import hospital
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecg_gan
from ecg_gan.io.identifying_labels import identifies_person
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.core import Person
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.importing import read_import

NAMED = [
    ("ROSSIMARIO", Person("7", "Rossi")),
    ("MarioRossi", Person("7", "Rossi")),
    ("MRN445566", Person("445566")),
    ("445566", Person("MRN445566")),
    ("00481516", Person("481516")),
    ("481516", Person("00481516")),
    ("Li Wei", Person("7", "Li")),
    ("WEILI", Person("7", "Li Wei")),
    ("Иванов", Person("7", "ИВАНОВ")),
    ("山田太郎", Person("7", "山田")),
    ("王伟", Person("7", "王")),
    ("김민준", Person("7", "김")),
    ("MULLER_2", Person("7", "Müller")),
    ("delacruz", Person("7", "De La Cruz")),
    ("x19510304", Person("7", "Rossi", "1951-03-04")),
]


@pytest.mark.parametrize(("label", "person"), NAMED, ids=[label for label, _ in NAMED])
def test_a_name_or_an_id_is_known_in_any_script(label, person):
    assert identifies_person(label, person)


@pytest.mark.parametrize("label", ["ATTR", "AL", "control", "stage 1", "Lithium", "1", "对照", "test"])
def test_a_diagnosis_names_nobody(label):
    assert not any(identifies_person(label, person) for _, person in [*NAMED, ("", Person("1", "Test"))])


@given(st.text(st.characters(categories=["Lu", "Ll", "Lo"]), min_size=4, max_size=12), st.integers(10**4, 10**9))
def test_a_family_name_or_a_number_is_found_however_it_is_padded(name, number):
    name = f"Q{name}"
    assert identifies_person(f"{name}mario 3", Person("", name))
    assert identifies_person(f"ID{number:012}", Person(str(number)))


def write(folder, number, patient, name="Plantedname"):
    folder.mkdir(parents=True, exist_ok=True)
    content = hospital.aecg(hospital.microvolts(number), patient).replace(b"Plantedname", name.encode())
    (folder / f"{number}.xml").write_bytes(content)


@pytest.mark.parametrize(("label", "person"), [NAMED[index] for index in (0, 2, 4, 6, 8)], ids=lambda value: value)
def test_a_subfolder_named_after_its_patient_is_refused(cli, tmp_path, label, person):
    write(tmp_path / "ecgs" / label, 0, person.id, person.name)
    write(tmp_path / "ecgs/control", 1, "8")
    assert "named after the patient" in cli("preprocess", tmp_path / "ecgs", status=2).err
    assert not (tmp_path / "work/data/cohort.csv").exists()


def test_a_subfolder_for_each_patient_is_refused_whatever_the_files_say(cli, tmp_path):
    labels = ["Ivanov", "Yamada", "Rossi", "Okafor"]
    for number, label in enumerate(labels):
        write(tmp_path / "ecgs" / label, number, f"A{number}")
    assert "Nearly every subfolder holds one patient" in cli("preprocess", tmp_path / "ecgs", status=2).err
    imported = read_import(Workspace(tmp_path), tmp_path / "ecgs", "median", ReadOptions(), SILENT)
    assert set(imported.labels) == {"unlabelled"}

    records = [f"ecgs/{label}/{number}.xml" for number, label in enumerate(labels)]
    pd.DataFrame({"record": records, "label": labels}).to_csv(tmp_path / "m.csv", index=False)
    assert "Nearly every class holds one patient" in cli("preprocess", "--manifest", tmp_path / "m.csv").err


def test_small_subfolders_whose_files_name_nobody_are_warned_of(cli, tmp_path):
    for number in range(8):
        write(tmp_path / "ecgs" / f"folder {number // 2}", number, "", "")
    assert "Their names become labels" in cli("preprocess", tmp_path / "ecgs", "--cut", "median").err


def test_patients_whom_an_anonymiser_called_after_their_class_are_read(cli, tmp_path):
    for number in range(4):
        label = ("ATTR", "control")[number % 2]
        write(tmp_path / "ecgs" / label, number, f"{label}-{number + 1}", label)
    assert "label" not in cli("preprocess", tmp_path / "ecgs", "--cut", "median").err


def test_a_class_of_several_people_is_not_named_after_one_of_them(cli, tmp_path):
    for number, name in enumerate(["Norma Smith", "Ada Rossi", "Li Wei"]):
        write(tmp_path / "ecgs/normal", number, "", name)
    assert "label" not in cli("preprocess", tmp_path / "ecgs", "--cut", "median").err


def test_training_a_class_of_one_patient_warns_of_its_label(caplog):
    rows = ecg_gan.pretrained().sample(6, 0)
    table = ecg_gan.from_arrays(rows.values, "Rossi", 100, unit="mV", leads=rows.info.leads, patients="7")
    ecg_gan.fit(table, model="pretrained", steps=1, batch_size=8)
    assert "holds a single patient" in caplog.text


def test_the_length_of_the_strips_is_not_that_of_one_patient_s_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ATTR").mkdir()
    lengths = []
    for number in (4, 3, 2, 1):
        counts = hospital.microvolts(number)[:, : 2300 + 37 * max(number, 2)]
        (tmp_path / f"ATTR/{number}.xml").write_bytes(hospital.muse(counts, f"A{number}"))
        if number < 4:
            strips = ecg_gan.read(tmp_path / "ATTR", cut="strip")
            lengths.append((strips.info.samples, len(strips)))
    assert lengths == [(9 * hospital.RATE, count) for count in (2, 3, 4)]
