from helpers import Notes, bump_cohort

import ecg_gan
from ecg_gan.signals.core import concatenate
from ecg_gan.training.fine_tuning import unseen_rows


def public(rows, patients=None):
    return ecg_gan.from_arrays(rows.values, rows.classes, patients=rows.patients if patients is None else patients)


def trained(rows, **settings):
    return ecg_gan.fit(rows, 0, steps=1, **settings)


def unseen(parent, rows, notes=None):
    return unseen_rows(parent._stored, rows, "patient", notes or Notes())


def test_the_same_ids_in_another_data_set_are_other_people():
    cohort = public(bump_cohort((20,)))
    other_cohort = public(bump_cohort((20,), seed=1))
    notes = Notes()
    parent = trained(cohort, holdout=0)
    assert unseen(parent, other_cohort, notes).all() and "20 patient ids" in notes.warned[0]
    child = trained(other_cohort, parent=parent)
    assert unseen(child, other_cohort).sum() == 16 and not unseen(child, cohort).any()


def test_a_data_set_is_known_by_its_rows_when_it_is_thinned_extended_or_renamed():
    cohort = bump_cohort((20,))
    later = bump_cohort((30,), seed=1)
    parent = trained(public(cohort), holdout=0)
    grown = public(concatenate([cohort.take(slice(0, 8, 2)), later]))
    assert set(grown.patients[unseen(parent, grown)]) == {f"p{n}" for n in range(20, 30)}
    assert not unseen(parent, public(cohort, "x" + cohort.patients)).any()


def test_a_generator_without_row_hashes_may_have_seen_any_patient_with_its_ids():
    parent = trained(public(bump_cohort((20,))), holdout=0)
    del parent._stored.metadata["training_sets"]
    assert unseen(parent, public(bump_cohort((30,), seed=1))).sum() == 40
