"""XML as ECG systems write it, parsed within size limits."""

import codecs
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ecg_gan.io.formats.common import check_size, damaged, read_within_limit
from ecg_gan.support.errors import UserError

_MAX_TAGS_AND_ATTRIBUTES = 1_000_000
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_ILLEGAL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def root_tag(first_bytes: bytes) -> str | None:
    """The name of the root element, without its namespace. None if the file is not XML."""
    text = _decode(first_bytes).lstrip()
    if not text.startswith("<"):
        return None
    without_comments = re.sub(r"(?s)<!--.*?(-->|\Z)", "", text)
    match = re.search(r"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([A-Za-z_][\w.-]*)", without_comments)
    return match[1] if match else None


def parse_xml(path: Path) -> Element:
    """The root, with the namespaces taken off all tags. A DOCTYPE is allowed, and nothing that it names is fetched."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    text = _ILLEGAL_CHARACTERS.sub("", _decode(read_within_limit(path)))
    if text.count("<") + text.count("=") > _MAX_TAGS_AND_ATTRIBUTES:
        raise UserError(f"it is beyond the limit of {_MAX_TAGS_AND_ATTRIBUTES:,} XML tags and attributes")
    declaration = _DECLARATION.match(text)
    if declaration:
        text = text[declaration.end() :]
    # Default attributes are copied to every element, so they could swell a file as entity expansion can.
    text = re.sub(r"<!ATTLIST[^<>]*>", "", text)
    try:
        root = fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise UserError("it defines XML entities, which no ECG needs, so it is not read") from error
    except ParseError as error:
        raise damaged(f"its XML breaks off or is malformed near line {error.position[0]}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def find_text(parent: Element, *paths: str) -> str:
    """The first text at any of `paths` that is not blank, or "". A path that ends in @name selects that attribute."""
    for path in paths:
        element_path, _, attribute = path.partition("@")
        for element in parent.iterfind(element_path or "."):
            text = element.get(attribute) if attribute else element.text
            stripped = (text or "").strip()
            if stripped:
                return stripped
    return ""


def parse_counts(text: str | None) -> np.ndarray:
    """Parse integer samples that are separated by commas or spaces."""
    tokens = (text or "").replace(",", " ").split()
    check_size(channels=1, samples=len(tokens))
    try:
        return np.array(tokens, np.int64)
    except (ValueError, OverflowError) as error:
        raise damaged("a sample is not a whole number") from error


def _decode(content: bytes) -> str:
    """Detect the encoding from the bytes, since a file that was saved again often keeps its old declaration."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16", "replace")
    if content[:2] in (b"<\0", b"\0<"):
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # all that is read besides names is ASCII
        return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
