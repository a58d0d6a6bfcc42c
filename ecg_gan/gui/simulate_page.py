"""Preview and export simulated strips."""

import streamlit as st

from ecg_gan.gui.visitor import Visitor
from ecg_gan.gui.widgets import PageReporter, download_button, escape_markdown, seed_input, showing_errors
from ecg_gan.plots import ecg, style
from ecg_gan.simulation.rhythms import MODIFIERS, RATE_HZ, RHYTHMS
from ecg_gan.simulation.simulator import simulate
from ecg_gan.workflows.simulate import export_simulated

_MAX_STRIPS = 5000
_PREVIEW_STRIPS = 3


def show(visitor: Visitor) -> None:
    st.title("Simulate Strips")
    st.caption("Ten seconds of lead II, drawn from textbook ranges. They need no data, and are from no patient.")
    left, right = st.columns(2)
    rhythm = left.selectbox("Rhythm", list(RHYTHMS), format_func=RHYTHMS.__getitem__)
    modifiers = right.multiselect(
        "With", list(MODIFIERS), format_func=MODIFIERS.__getitem__, placeholder="Nothing else"
    )
    left, middle, right = st.columns(3)
    count = left.number_input("Number of strips", min_value=1, max_value=_MAX_STRIPS, value=100, step=100)
    rate = middle.selectbox("Sampling rate in Hz", [RATE_HZ, 250.0, 125.0, 100.0], format_func="{:g}".format)
    with right:
        seed = seed_input("Seed", value=None, key="simulate-seed", placeholder="a fresh one each time")
    standardise = st.checkbox("Standardise each strip, instead of mV")
    with showing_errors():
        preview = next(simulate(rhythm, _PREVIEW_STRIPS, seed or 0, modifiers, rate, standardise))
        st.image(style.png(ecg.draw_on_paper(preview, style.INK)), width="stretch")
        if st.button("Simulate", type="primary", icon=":material/monitor_heart:"):
            path = visitor.workspace.simulated_table(rhythm)
            reporter = PageReporter()
            st.session_state.simulated = export_simulated(
                [rhythm], count, path, reporter, seed=seed, modifiers=modifiers, rate=rate, standardise=standardise
            )
    last_export = st.session_state.get("simulated")
    if last_export and last_export.path.exists():
        st.success(escape_markdown(f"Saved {last_export.rows:,} simulated strips to {last_export.path.name}."))
        download_button("Download CSV", last_export.path, mime="text/csv")
