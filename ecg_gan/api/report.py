"""Reports in Python."""

import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecg_gan.api.signals import FilePath
from ecg_gan.support.progress import LogReporter

if TYPE_CHECKING:
    from ecg_gan.evaluation.reports.report import Report as InternalReport


class Report:
    """The result of an analysis. Printing it gives the answers, and a notebook shows the whole page."""

    def __init__(self, report: "InternalReport") -> None:
        self._report = report
        self.findings = report.verdict.findings
        self.headline = report.verdict.headline
        self.warnings = report.warnings

    def to_dict(self) -> dict[str, Any]:
        """The content of report.json."""
        return self._report.to_json()

    def save(self, folder: FilePath) -> Path:
        """Write the report's files to a folder, and give the path of its page."""
        from ecg_gan.workflows.reports import save_report

        save_report(self._report, Path(folder), LogReporter())
        return Path(folder) / "report.html"

    def __repr__(self) -> str:
        notice = self._report.content.get("notice")
        return f"{self._report.verdict}\n{notice}" if notice else str(self._report.verdict)

    def _repr_html_(self) -> str:
        from ecg_gan.plots.reports import render

        return f'<iframe srcdoc="{html.escape(render(self._report))}" width="100%" height="900" sandbox></iframe>'
