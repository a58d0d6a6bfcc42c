"""The errors that front ends show as plain messages."""

import json
from contextvars import ContextVar

# 'command', 'page' or 'python': who will read the messages.
FRONT_END = ContextVar("front_end", default="python")
# The settings whose keyword or widget is not named like their flag.
_PYTHON_KEYWORDS = {"class": "label", "from": "parent"}
_WIDGET_TITLES = {
    "header": "Header row",
    "decimal": "Decimal mark",
    "encoding": "Text encoding",
    "sheet": "Excel sheet",
    "rate": "Sampling rate in Hz",
    "model": "Recipe",
    "holdout": "Held-out share",
    "split": "Split by",
    "positive": "Class to detect",
    "classes": "Classes to use",
    "per_class": "Real rows a class",
    "manifest": "Patient",
    "cut": "From each ECG, learn",
}


class UserError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class Stopped(Exception):
    """The user stopped a run. Its state is saved."""


def error_message(error: UserError | OSError | MemoryError) -> str:
    """A one-line message for an error that is no bug in this program."""
    if isinstance(error, MemoryError):
        return "This machine ran out of memory. Use fewer rows or close other programs."
    if isinstance(error, OSError):
        location = f"{error.filename}: " if error.filename else ""
        return (
            f"{location}{error.strerror or error}. Check the path, its permissions and the free disk space, "
            "and close the file in other programs."
        )
    return str(error)


def setting(name: str, value: object = None) -> str:
    """A setting as the reader of a message would give it: a flag, a widget or a keyword."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    front_end = FRONT_END.get()
    if front_end == "command":
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None else f"{flag} {value}"
    if front_end == "page":
        title = _WIDGET_TITLES.get(name, name.replace("_", " ").capitalize())
        return f'"{title}"' if value is None else f'"{title}: {value}"'
    keyword = _PYTHON_KEYWORDS.get(name, name)
    return f"{keyword}=" if value is None else f"{keyword}={json.dumps(value)}"
