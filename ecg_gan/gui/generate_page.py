"""Preview and export synthetic ECGs."""

from functools import lru_cache
from pathlib import Path

import streamlit as st

from ecg_gan.generators.pretrained.conditions import SEXES
from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES
from ecg_gan.generators.store import Model, StoredModel
from ecg_gan.gui.export_step import export_settings, offer_export, offer_package
from ecg_gan.gui.visitor import KEPT, Visitor, read_model
from ecg_gan.gui.widgets import go_to, link_to, literal, showing_errors
from ecg_gan.plots import ecg, style
from ecg_gan.support.progress import SILENT, Reporter
from ecg_gan.workflows.generate import export_balanced, export_class, output_path
from ecg_gan.workflows.library import GENERATOR
from ecg_gan.workflows.pretrained import AGES, pretrained_model
from ecg_gan.workflows.quality_filter import QualityFilter
from ecg_gan.workflows.sharing import FILTER_WARNING

_PACKAGE, _ONE_CLASS, _BALANCED = "A data set to share", "The ECGs alone", "A balanced table"
_VERSION, _APPEND = "Write the next version", "Append to it"
_ROWS = {"strip": "Ten-second ECGs", "median": "Median beats", "beat": "Single beats"}


def show(visitor: Visitor) -> None:
    st.title("Generate Synthetic ECGs")
    own = bool(visitor.titles(GENERATOR))
    shipped = st.toggle(
        "Use the pretrained 12-lead generator, which needs no data or training", not own, key=f"{KEPT}shipped-{own}"
    )
    if (stored := _choose_pretrained() if shipped else choose_model(visitor)) is None:
        return
    if stored.spec.learnt_from == "simulated":
        st.info("This generator learnt from simulated beats. Its output says nothing about patients.")
    st.header("Preview")
    st.image(_preview(stored.model, st.session_state.setdefault("preview", 0)), width="stretch")
    st.button("Show others", on_click=lambda: st.session_state.update(preview=st.session_state.preview + 1))

    st.header("Export")
    what = st.radio("What to export", [_PACKAGE, _ONE_CLASS] + [_BALANCED] * (not shipped), horizontal=True)
    if what == _PACKAGE:
        offer_package(visitor, [stored])
    else:
        (_offer_rows if what == _ONE_CLASS else _offer_balanced)(visitor, stored)


def _offer_rows(visitor: Visitor, stored: StoredModel) -> None:
    count, file_format, seed = export_settings(stored)
    may_filter = stored.spec.info.cut == "strip" and not stored.asked
    filtered = may_filter and st.checkbox("Keep only strips that pass the quality filter")
    if filtered:
        st.warning(FILTER_WARNING)
    path, append = output_path(visitor.own, stored.spec.label, file_format, None), False
    if path.exists() and file_format == "csv":
        append = st.radio(literal(f"{path.name} exists already."), [_VERSION, _APPEND], horizontal=True) == _APPEND

    def work(reporter: Reporter) -> Path:
        keep = QualityFilter(stored, visitor.training_table(stored)) if filtered else None
        how: dict = {"seed": seed, "append": append, "file_format": file_format, "quality_filter": keep}
        return export_class(stored, count, path, reporter, **how).path

    offer_export(visitor, [stored], "Generate", work)


def _offer_balanced(visitor: Visitor, stored: StoredModel) -> None:
    st.warning("It holds the real rows too, with enough synthetic ones to level all classes. It is patient data.")
    _, file_format, seed = export_settings(stored, balanced=True)

    def work(reporter: Reporter) -> Path:
        newest = {
            item.spec.class_id: item.path
            for item in reversed(visitor.library())
            if item.spec and item.spec.dataset == stored.spec.dataset
        }
        models, path = [stored, *map(read_model, newest.values())], output_path(visitor.own, None, file_format, None)
        return export_balanced(visitor.training_table(stored), models, path, reporter, seed=seed).path

    offer_export(visitor, [stored], "Generate the table", work)


def welcome() -> None:
    """The two ways in for someone who has no table yet."""
    with st.container(border=True):
        left, right = st.columns(2, gap="medium")
        with left:
            st.markdown("**Have a folder of ECGs?**")
            link_to("Import", "Import them first")
        right.markdown("**No data? See what it can draw.**")
        code = right.selectbox(
            "Diagnosis", DIAGNOSES, None, _named, placeholder="Pick a diagnosis", label_visibility="collapsed"
        )
        if code:
            with st.spinner("Drawing"):
                st.image(_preview(_pretrained((code,), None, None, "strip", 250, SILENT).model, 0, 1), width="stretch")
            st.caption("A synthetic ECG from the pretrained generator. The Generate page exports more.")


def _named(code: str) -> str:
    return f"{DIAGNOSES[code]} ({code})"


def _choose_pretrained() -> StoredModel | None:
    codes = st.multiselect(
        "Diagnoses", DIAGNOSES, format_func=_named, placeholder="The population's mix", key=f"{KEPT}diagnoses"
    )
    cells = st.columns([2, 2, 3, 2])
    age = cells[0].number_input("Age", *AGES, None, placeholder="any", key=f"{KEPT}age")
    sex = cells[1].selectbox("Sex", SEXES, None, placeholder="either", key=f"{KEPT}sex")
    cut = cells[2].selectbox("Rows", _ROWS, format_func=_ROWS.__getitem__, key=f"{KEPT}rows")
    rate = cells[3].selectbox("Rate in Hz", [250, 100], key=f"{KEPT}pretrained-rate")
    with showing_errors():
        return _pretrained(tuple(codes), age, sex, cut, rate, SILENT)
    return None


_pretrained = lru_cache(maxsize=4)(pretrained_model)


def choose_model(visitor: Visitor) -> StoredModel | None:
    if not (titles := visitor.titles(GENERATOR)):
        st.warning("There is no trained generator yet. Train one on the Train page.")
        return None
    with showing_errors():
        return read_model(
            st.selectbox("Generator", list(titles), format_func=titles.__getitem__, key=KEPT + _choice(titles))
        )
    return None


def _choice(titles: dict[Path, str]) -> str:
    """The list's key changes with it, so that a new generator becomes the choice."""
    return f"generator-{hash(tuple(titles.items()))}"


def open_generator(visitor: Visitor, path: Path) -> None:
    visitor.choose("shipped-True", False)
    visitor.choose(_choice(visitor.titles(GENERATOR)), path)
    go_to("Generate")


@lru_cache(maxsize=16)
def _preview(model: Model, seed: int, count: int | None = None) -> bytes:
    usual = 2 if ecg.has_twelve_leads(model.spec.info) else 6
    return style.png(ecg.on_paper(model.sample(count or usual, seed), style.INK))
