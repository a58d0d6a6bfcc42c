"""A job as the pages show it."""

from pathlib import Path

import streamlit as st

from ecg_gan.evaluation.reports.report import SHAREABLE
from ecg_gan.gui.jobs import Job
from ecg_gan.gui.widgets import download, literal, show_messages, show_verdict, showing_errors
from ecg_gan.support.progress import counted, duration
from ecg_gan.workflows.library import read_verdict


@st.fragment(run_every=1)
def show_active(job: Job) -> None:
    """Redraws itself alone each second, and the whole page once the job has ended."""
    if not job.active:
        st.rerun()
    if job.record.state == "waiting":
        ahead = job.ahead()
        st.info(f"Waiting for its turn behind {counted(ahead, 'other run')}. It will start by itself.")
    else:
        left = f", about {duration(job.seconds_left)} left" if job.seconds_left else ""
        st.info("Stopping." if job.stopping else "Running. You can reload or close this page and come back.")
        st.progress(job.share, literal(f"{job.task}: {job.share:.0%}{left}. {job.note.capitalize()}"))
    st.button("Stop", on_click=job.stop, disabled=job.stopping, icon=":material/stop:", key=f"stop-{job.kind}")
    if job.preview:
        st.image(job.preview, width="stretch")
    show_messages([m for m in job.record.messages[:-1] if m[0] == "warn"] + job.record.messages[-1:])


def show_ended(job: Job) -> None:
    if job.record.state == "failed":
        st.error(literal(job.record.error))
    show_messages([message for message in job.record.messages if message[0] == "warn"])
    if job.record.messages:
        with st.expander("Log"):
            st.text("\n".join(text for _, text in job.record.messages))


def show_report(page: Path) -> None:
    """`page` is a report.html."""
    figures, summary = page.with_suffix(".json"), page.with_name(SHAREABLE)
    with showing_errors():
        verdict = read_verdict(figures)
        show_verdict(verdict.tone, verdict.headline)
        with st.container(horizontal=True):
            download("Download the report", page, mime="text/html")
            if summary.exists():
                download("Download its summary", summary, mime="text/html")
            download("Download its figures as JSON", figures, mime="application/json")
        if summary.exists():
            st.caption(
                "The report and its JSON are patient data. The summary shows no real ECG or id, but exact means of "
                "the cohort, so no guarantee covers it."
            )
        st.iframe(page.read_text(encoding="utf-8"), height=900)


def show_job(job: Job | None, subject: str) -> None:
    """A job that ends by writing a report. Once it has, it is shown only while `subject` is still what it was about."""
    if job and job.active:
        show_active(job)
    elif job and job.record.arguments.get("subject") == subject:
        page = job.workspace.results / job.record.arguments["folder"] / "report.html"
        if job.record.state == "done" and page.exists():
            show_report(page)
        else:
            show_ended(job)
