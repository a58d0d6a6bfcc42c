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
from ecg_gan.support.errors import UserError, explain
from ecg_gan.support.progress import Relay

PAGES = "pages"
_WORD_JOINER = "\u2060"


def literal(text: str) -> str:
    """Markdown that shows `text` as it is."""
    escaped = re.sub(
        r"[\\`*_{}\[\]<>#$~|&!]|^\s*[-+=]|(?<=^\d)[.)]", lambda m: f"{m[0][:-1]}\\{m[0][-1]}", text, flags=re.M
    )
    # Links, icons, emoji and dashes are recognised after escapes are removed, so they are broken up instead.
    return re.sub(r"(?i)(:(?=\S)|@|www(?=\.)|-(?=>|-\s|\\>)|<(?=[-=])|[>~](?==))", rf"\1{_WORD_JOINER}", escaped)


@contextmanager
def showing_errors() -> Iterator[None]:
    """Show what the user can put right. Anything else goes to the log, and Streamlit hides its details."""
    try:
        yield
    except (UserError, OSError, MemoryError) as error:
        st.error(literal(explain(error)))


class PageReporter(Relay):
    """Collects messages, and shows a bar for work that is done within the page's script."""

    def __init__(self) -> None:
        self.messages: list[tuple[str, str]] = []
        self._bar: Any = None

    def send(self, *content: Any) -> None:
        self.messages.append((content[0], content[1]))

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        self._bar = self._bar or st.empty()
        if done < total:
            self._bar.progress(done / total, literal(f"{task} {note}"))
        else:
            self._bar.empty()


def show_messages(messages: Sequence[Sequence[str]]) -> None:
    for kind, text in dict.fromkeys(map(tuple, messages)):  # a run of several classes may warn alike of each
        (st.warning if kind == "warn" else st.caption)(literal(text))


def show_verdict(tone: str, text: str) -> None:
    {"good": st.success, "mixed": st.warning, "bad": st.error}.get(tone, st.info)(literal(text))


def go_to(title: str) -> None:
    st.switch_page(st.session_state[PAGES][title])


def link_to(title: str, label: str) -> None:
    st.page_link(st.session_state[PAGES][title], label=label)


def download(
    label: str, path: Path, name: str | None = None, mime: str = "application/octet-stream", **more: Any
) -> None:
    """The file is read only when the button is pressed. A folder comes as a zip archive."""

    def content() -> bytes:
        if path.is_file():
            return path.read_bytes()
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for member in sorted(path.iterdir()):
                archive.write(member, f"{path.name}/{member.name}")
        return packed.getvalue()

    name = name or path.name + ".zip" * path.is_dir()
    st.download_button(label, content, name, mime, on_click="ignore", icon=":material/download:", **more)


def seed_input(label: str, value: int | None, key: str, **more: Any) -> int | None:
    return st.number_input(label, min_value=0, max_value=2**53 - 1, value=value, step=1, key=key, **more)


def table_uploader(label: str, **more: Any) -> list[UploadedFile]:
    """The table that was added last and, if it was added too, its JSON."""
    files = st.file_uploader(label, [*(end[1:] for end in TABLE_SUFFIXES), "json"], accept_multiple_files=True, **more)
    tables, notes = ([one for one in files if one.name.lower().endswith(".json") == json] for json in (False, True))
    if not tables:
        return []
    names = Path(tables[-1].name).stem + ".json", tables[-1].name + ".json"
    own = [one for one in notes if one.name in names] or (notes if len(tables) == 1 else [])
    return tables[-1:] + own[-1:]
