"""What follows a run on the Train page: its verdict and export, or the offer to resume it."""

from collections.abc import Sequence
from contextlib import suppress

import streamlit as st

from ecg_gan.generators.store import StoredModel
from ecg_gan.gui import jobs
from ecg_gan.gui.export_step import offer_package
from ecg_gan.gui.job_view import show_ended
from ecg_gan.gui.visitor import Visitor, read_model
from ecg_gan.gui.widgets import download, link_to, literal, show_verdict
from ecg_gan.io.tables.read import Table
from ecg_gan.storage.workspace import Workspace, safe_name
from ecg_gan.support.errors import UserError
from ecg_gan.training.checkpoints import class_lock, load_checkpoint
from ecg_gan.training.plan import Plan
from ecg_gan.workflows.library import GENERATOR, Item, report_on
from ecg_gan.workflows.sharing import weights_warning

_MARKS = {
    "good": ":green-badge[Yes]",
    "mixed": ":orange-badge[Partly]",
    "bad": ":red-badge[No]",
    "unknown": ":gray-badge[Cannot tell]",
}


def submit_runs(
    visitor: Visitor,
    home: Workspace,
    plans: Sequence[Plan],
    table: Table | None,
    messages: Sequence[Sequence[str]] = (),
) -> None:
    arguments = {
        "class": plans[0].spec.key,
        "runs": [plan.spec.key for plan in plans],
        "label": ", ".join(spec.label for plan in plans for spec in plan.spec.members),
        "home": home.root.relative_to(visitor.own.root).as_posix(),
    }
    jobs.submit(visitor.own, "train", arguments, messages, table)


def show_outcome(visitor: Visitor, job: jobs.Job) -> None:
    items = visitor.library()
    generators = {item.generators[0]: item for item in reversed(items) if item.kind == GENERATOR and item.generators}
    made = [generators[digest] for digest in job.record.arguments.get("made", []) if digest in generators]
    models = [read_model(item.path) for item in made]
    if models:
        st.caption(literal(f"Training completed: {', '.join(stored.spec.label for stored in models)}."))
    for item, stored in zip(made, models, strict=True):
        _show_check(item, stored, report_on(items, stored.sha256), several=len(made) > 1)
    show_ended(job)
    if models:
        st.subheader("Export")
        offer_package(visitor, models)


def _show_check(item: Item, stored: StoredModel, report: Item | None, several: bool) -> None:
    spec = stored.spec
    st.subheader(literal(f"Check: {spec.label}"))
    if report and report.verdict:
        show_verdict(report.verdict.tone, report.verdict.headline)
        for answer in report.verdict.answers:
            st.markdown(f"{_MARKS[answer.tone]} **{answer.question}**")
            st.caption(literal(answer.text.removeprefix("Cannot tell. ")))
    else:
        st.warning("This generator has not been checked.")
        link_to("Evaluate", "Check it on the Evaluate page")
    if item.path == item.home.generator(spec.key):  # or the figures are another run's
        for kind in ("losses", "comparison"):
            if (figure := item.home.class_result(kind, spec.key)).exists():
                with st.expander("Losses") if kind == "losses" and spec.base else st.container():
                    st.image(figure.read_bytes(), width="stretch")
    if warning := weights_warning(stored):
        st.warning(warning)
    which = f" of class {spec.key}" * several
    with st.container(horizontal=True):
        if report and report.path.is_file():
            download(f"Download the full report{which}", report.path, mime="text/html")
        name = f"generator_{spec.key}_{safe_name(spec.label).lower()}.pth"
        download(f"Download generator weights{which}", item.path, name)


def offer_resume(visitor: Visitor) -> None:
    for home, path in [(one, path) for one in visitor.homes for path in one.checkpoints()]:
        try:
            checkpoint = load_checkpoint(path)
        except UserError as error:
            st.warning(literal(str(error)))
            continue
        plan, share = checkpoint.plan, checkpoint.step / checkpoint.plan.settings.steps
        st.info(literal(f"Training of {plan.spec.label} stopped at {share:.0%}. It can go on from there."))
        with st.container(horizontal=True):
            resumed = st.button("Resume", key=f"resume-{path}", icon=":material/resume:")
            discarded = st.button("Discard this run", key=f"discard-{path}")
        if resumed:
            if (table := _table_of(visitor, home, plan)) is None and not home.checkpoint_rows(plan.spec.key).exists():
                raise UserError("The table of this run is not in the working folder. Upload it in step 1.")
            submit_runs(visitor, home, [plan], table)
            st.rerun()
        if discarded:
            with class_lock(home, plan):  # a command may be training it right now
                path.unlink()
                home.checkpoint_rows(plan.spec.key).unlink(missing_ok=True)
            st.rerun()


def _table_of(visitor: Visitor, home: Workspace, plan: Plan) -> Table | None:
    with suppress(UserError):
        return visitor.table_of(plan.spec, plan, home)
    return None
