"""What follows a run on the Train page: its verdict and export, or the offer to resume it."""

from collections.abc import Sequence
from pathlib import Path

import streamlit as st

from ecg_gan.generators.store import StoredModel
from ecg_gan.gui import jobs
from ecg_gan.gui.export_step import offer_package
from ecg_gan.gui.job_view import show_ended
from ecg_gan.gui.visitor import Visitor, read_model
from ecg_gan.gui.widgets import download_button, escape_markdown, link_to, show_verdict
from ecg_gan.io.tables.read import Table
from ecg_gan.storage.workspace import Workspace, safe_name
from ecg_gan.support.errors import UserError
from ecg_gan.training.checkpoints import class_lock, load_checkpoint
from ecg_gan.training.plan import TrainingPlan
from ecg_gan.workflows.library import GENERATOR, LibraryItem, report_for_generator
from ecg_gan.workflows.sharing import weights_warning

_ANSWER_BADGES = {
    "good": ":green-badge[Yes]",
    "mixed": ":orange-badge[Partly]",
    "bad": ":red-badge[No]",
    "unknown": ":gray-badge[Cannot tell]",
}


def submit_runs(
    visitor: Visitor,
    run_workspace: Workspace,
    plans: Sequence[TrainingPlan],
    table: Table | None,
    messages: Sequence[Sequence[str]] = (),
) -> None:
    """Queue the training of runs whose checkpoints are in `run_workspace`, which may be another browser's."""
    arguments = {
        "class": plans[0].spec.key,
        "runs": [plan.spec.key for plan in plans],
        "label": ", ".join(spec.label for plan in plans for spec in plan.spec.class_specs),
        "home": run_workspace.root.relative_to(visitor.workspace.root).as_posix(),
    }
    jobs.submit(visitor.workspace, "train", arguments, messages, table)


def show_outcome(visitor: Visitor, job: jobs.Job) -> None:
    items = visitor.library()
    by_digest = {
        item.generator_hashes[0]: item for item in reversed(items) if item.kind == GENERATOR and item.generator_hashes
    }
    trained = [by_digest[digest] for digest in job.record.arguments.get("made", []) if digest in by_digest]
    models = [read_model(item.path) for item in trained]
    if models:
        st.caption(escape_markdown(f"Training completed: {', '.join(stored.spec.label for stored in models)}."))
    for item, stored in zip(trained, models, strict=True):
        report = report_for_generator(items, stored.sha256)
        _show_check(stored, report)
        _show_training_figures(item, stored)
        _offer_downloads(item, stored, report, name_class=len(trained) > 1)
    show_ended(job)
    if models:
        st.subheader("Export")
        offer_package(visitor, models)


def _show_check(stored: StoredModel, report: LibraryItem | None) -> None:
    st.subheader(escape_markdown(f"Check: {stored.spec.label}"))
    if report and report.verdict:
        show_verdict(report.verdict.tone, report.verdict.headline)
        for answer in report.verdict.answers:
            st.markdown(f"{_ANSWER_BADGES[answer.tone]} **{answer.question}**")
            st.caption(escape_markdown(answer.text.removeprefix("Cannot tell. ")))
    else:
        st.warning("This generator has not been checked.")
        link_to("Evaluate", "Check it on the Evaluate page")


def _show_training_figures(item: LibraryItem, stored: StoredModel) -> None:
    spec = stored.spec
    if item.path != item.workspace.generator(spec.key):  # it has been replaced, so the figures are another run's
        return
    for kind in ("losses", "comparison"):
        figure_path = item.workspace.class_result(kind, spec.key)
        if figure_path.exists():
            area = st.expander("Losses") if kind == "losses" and spec.base_sha256 else st.container()
            with area:
                st.image(figure_path.read_bytes(), width="stretch")


def _offer_downloads(item: LibraryItem, stored: StoredModel, report: LibraryItem | None, name_class: bool) -> None:
    spec = stored.spec
    warning = weights_warning(stored)
    if warning:
        st.warning(warning)
    suffix = f" of class {spec.key}" if name_class else ""
    with st.container(horizontal=True):
        if report and report.path.is_file():
            download_button(f"Download the full report{suffix}", report.path, mime="text/html")
        file_name = f"generator_{spec.key}_{safe_name(spec.label).lower()}.pth"
        download_button(f"Download generator weights{suffix}", item.path, file_name)


def offer_resume(visitor: Visitor) -> None:
    """Offer to resume or discard each run that has a checkpoint."""
    for workspace in visitor.writable_workspaces:
        for path in workspace.checkpoints():
            _offer_checkpoint(visitor, workspace, path)


def _offer_checkpoint(visitor: Visitor, workspace: Workspace, path: Path) -> None:
    try:
        checkpoint = load_checkpoint(path)
    except UserError as error:
        st.warning(escape_markdown(str(error)))
        return
    plan = checkpoint.plan
    fraction_done = checkpoint.step / plan.settings.steps
    st.info(escape_markdown(f"Training of {plan.spec.label} stopped at {fraction_done:.0%}. It can go on from there."))
    with st.container(horizontal=True):
        resume_clicked = st.button("Resume", key=f"resume-{path}", icon=":material/resume:")
        discard_clicked = st.button("Discard this run", key=f"discard-{path}")
    rows_path = workspace.checkpoint_rows(plan.spec.key)
    if resume_clicked:
        try:
            table = visitor.find_table(plan.spec, plan, workspace)
        except UserError:
            table = None
        if table is None and not rows_path.exists():
            raise UserError("The table of this run is not in the working folder. Upload it in step 1.")
        submit_runs(visitor, workspace, [plan], table)
        st.rerun()
    if discard_clicked:
        with class_lock(workspace, plan):  # a command may be training it right now
            path.unlink()
            rows_path.unlink(missing_ok=True)
        st.rerun()
