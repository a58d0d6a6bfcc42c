import hospital
import pytest

from ecg_gan import UserError
from ecg_gan.io.archives import Upload
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.workflows.importing import read_import

LABELS = ["AL", "ATTR", "AL", ""]


@pytest.fixture(scope="module")
def pending(tmp_path_factory):
    files = [Upload(f"e{n}.xml", hospital.muse(hospital.microvolts(n), f"PLANTEDID{n}")) for n in range(4)]
    return read_import(Workspace(tmp_path_factory.mktemp("work")), tuple(files), "median", ReadOptions(), SILENT)


@pytest.mark.parametrize(
    "sheet",
    [
        "file,label\ne2.xml,AL\ne1.xml,ATTR\ne0.xml,AL\n",
        "Diagnosis;ECG\nATTR;E1\nAL;C:\\ecgs\\e0.xml\nAL;e2\nAL;../../e9.xml\n",
        "patient,name,group\nPLANTEDID1,Plantedname,ATTR\nPLANTEDID0,Plantedname,AL\nPLANTEDID2,Plantedname,AL\n",
    ],
)
def test_a_spreadsheet_labels_by_file_or_by_patient_and_leaves_no_id(pending, sheet):
    label_sheet = pending.read_uploaded_sheet(Upload("labels.csv", sheet.encode()))
    assert label_sheet.values_by_ecg(label_sheet.default_label_column) == LABELS
    signals = pending.labelled_rows(LABELS, label_sheet.patients())
    assert [signals.labels[c] for c in signals.classes] == LABELS[:3] and list(signals.patients) == pending.patients[:3]
    pending.save(signals, "../cohort")
    stored = [path for path in pending.workspace.root.rglob("*") if path.is_file()]
    assert {path.parent for path in stored} == {pending.workspace.data}
    assert not [value for path in stored for value in hospital.planted_in(path.read_bytes())]


@pytest.mark.parametrize(
    ("sheet", "words"), [("file,label\nx,AL\n", "No column"), ("file,label\ne0,AL\ne0,ATTR\n", "several values")]
)
def test_a_spreadsheet_that_does_not_fit_is_refused(pending, sheet, words):
    with pytest.raises(UserError, match=words):
        pending.read_uploaded_sheet(Upload("labels.csv", sheet.encode())).values_by_ecg("label")


def test_a_skipped_file_does_not_cost_the_others_their_patients(tmp_path):
    files = [Upload(f"e{n}.xml", hospital.muse(hospital.microvolts(n), f"PLANTEDID{n % 2}")) for n in range(3)]
    sheet = Upload("labels.csv", b"file,label\ne0,AL\ne1,ATTR\ne2,AL\n")
    imported = read_import(Workspace(tmp_path), (*files, sheet), "median", ReadOptions(), SILENT)
    assert "" in imported.patients
    signals = imported.labelled_rows(imported.sheet.values_by_ecg("label"), imported.sheet.patients())
    first, second, third = signals.patients
    assert first and second and first == third != second
