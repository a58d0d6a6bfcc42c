"""Small pieces that all pages use."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from ecg_gan.storage.workspace import TABLE_SUFFIXES
from ecg_gan.support.errors import UserError, error_message
from ecg_gan.support.progress import RelayReporter

PAGES_KEY = "pages"  # where the session state holds the app's pages, by title
_MAX_SEED = 2**53 - 1  # the largest integer that is safe in JavaScript

# Each match ends in the character to escape: inline syntax, or the marker of a list or heading that starts a line.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*_{}\[\]<>#$~|&!]|^\s*[-+=]|(?<=^\d)[.)]", re.MULTILINE)
# Links, icons, emoji and dashes are recognised after escapes are removed, so they are broken up instead.
_AUTO_FORMATTED = re.compile(r"(?i)(:(?=\S)|@|www(?=\.)|-(?=>|-\s|\\>)|<(?=[-=])|[>~](?==))")
_WORD_JOINER = "\u2060"


def escape_markdown(text: str) -> str:
    """Markdown that shows `text` as it is."""
    escaped = _MARKDOWN_SYNTAX.sub(lambda match: f"{match[0][:-1]}\\{match[0][-1]}", text)
    return _AUTO_FORMATTED.sub(rf"\1{_WORD_JOINER}", escaped)


@contextmanager
def showing_errors() -> Iterator[None]:
    """Show and suppress the errors that the user can put right.

    Anything else goes to the log, and Streamlit hides its details.
    """
    try:
        yield
    except (UserError, OSError, MemoryError) as error:
        st.error(escape_markdown(error_message(error)))


class PageReporter(RelayReporter):
    """Collects messages as (kind, text), and shows a progress bar for work that is done within the page's script."""

    def __init__(self) -> None:
        self.messages: list[tuple[str, str]] = []
        self._progress_bar: Any = None

    def send(self, *content: Any) -> None:
        self.messages.append((content[0], content[1]))

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        self._progress_bar = self._progress_bar or st.empty()
        if done < total:
            self._progress_bar.progress(done / total, escape_markdown(f"{task} {note}"))
        else:
            self._progress_bar.empty()


def show_messages(messages: Sequence[Sequence[str]]) -> None:
    """Show each distinct (kind, text) once: a run of several classes may give the same warning for each."""
    for kind, text in dict.fromkeys(map(tuple, messages)):
        show = st.warning if kind == "warn" else st.caption
        show(escape_markdown(text))


def show_verdict(tone: str, text: str) -> None:
    show = {"good": st.success, "mixed": st.warning, "bad": st.error}.get(tone, st.info)
    show(escape_markdown(text))


def go_to(title: str) -> None:
    st.switch_page(st.session_state[PAGES_KEY][title])


def link_to(title: str, label: str) -> None:
    st.page_link(st.session_state[PAGES_KEY][title], label=label)


def download_button(
    label: str, path: Path, file_name: str | None = None, mime: str = "application/octet-stream", **kwargs: Any
) -> None:
    """The file is read only when the button is pressed. A folder comes as a zip archive."""

    def content() -> bytes:
        return path.read_bytes() if path.is_file() else _zip_folder(path)

    if not file_name:
        file_name = f"{path.name}.zip" if path.is_dir() else path.name
    st.download_button(label, content, file_name, mime, on_click="ignore", icon=":material/download:", **kwargs)


def _zip_folder(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in sorted(folder.iterdir()):
            archive.write(member, f"{folder.name}/{member.name}")
    return buffer.getvalue()


def seed_input(label: str, value: int | None, key: str, **kwargs: Any) -> int | None:
    return st.number_input(label, min_value=0, max_value=_MAX_SEED, value=value, step=1, key=key, **kwargs)


def table_uploader(label: str, **kwargs: Any) -> list[UploadedFile]:
    """The table that was added last and, if it was added too, its JSON sidecar. Empty without a table."""
    extensions = [suffix[1:] for suffix in TABLE_SUFFIXES] + ["json"]
    files = st.file_uploader(label, extensions, accept_multiple_files=True, **kwargs)
    tables = [file for file in files if not file.name.lower().endswith(".json")]
    json_files = [file for file in files if file.name.lower().endswith(".json")]
    if not tables:
        return []
    table = tables[-1]
    sidecar_names = (Path(table.name).stem + ".json", table.name + ".json")
    sidecars = [file for file in json_files if file.name in sidecar_names]
    if not sidecars and len(tables) == 1:
        sidecars = json_files
    return [table, *sidecars[-1:]]
