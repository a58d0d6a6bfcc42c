"""Names for patients and files that say nothing without the working folder's key."""

import hmac
import json
import os
import re
import secrets
from functools import cached_property
from pathlib import Path

from ecg_gan.signals.core import UNNAMED
from ecg_gan.signals.labels import label_key
from ecg_gan.storage.atomic import draft, folder_lock, publish
from ecg_gan.storage.versions import KEY_FORMAT, check_version
from ecg_gan.support.errors import UserError

# What anonymisers and hurried typists put in place of an id.
_NO_ID = re.compile(r"[\W_x0]*|(anonym\w*?|anon|unknown|none|null|n/?a|no ?(id|name)|removed|test|patient)")


def plain_id(text: str) -> str:
    """Equal for one id in any system, some of which pad it with zeros. Empty if it is none."""
    key = label_key(text)
    return "" if _NO_ID.fullmatch(key) else key.lstrip("0")


def is_pseudonym(patient: str) -> bool:
    return bool(re.fullmatch("p_[0-9a-f]{12}", patient))


class Pseudonyms:
    """Hospital ids are few enough to try them all, so a plain hash would hide nothing. The key is made on first use."""

    def __init__(self, key_file: Path) -> None:
        self._path = key_file

    def of_patient(self, text: str) -> str:
        return f"p_{self._digest(f'patient {text}')}"

    def of_unnamed(self, digest: str) -> str:
        """An invented id for a recording that names no patient, from the digest of its samples."""
        return UNNAMED + self._digest(f"patient {digest}")

    def of_record(self, text: str) -> str:
        return f"r_{self._digest(f'record {text}')}"

    def _digest(self, text: str) -> str:
        return hmac.new(self._key, text.encode(errors="replace"), "sha256").hexdigest()[:12]

    @cached_property
    def _key(self) -> bytes:
        if not self._path.exists():
            with folder_lock(self._path.parent), draft(self._path) as new:
                if not self._path.exists():
                    with os.fdopen(os.open(new, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                        json.dump({"format_version": KEY_FORMAT, "key": secrets.token_hex(32)}, file)
                    publish({self._path: new})
        try:
            stored = json.loads(self._path.read_bytes())
            version, key = stored["format_version"], bytes.fromhex(stored["key"])
        except (ValueError, KeyError, TypeError):
            version, key = KEY_FORMAT, b""
        check_version(version, KEY_FORMAT, self._path)
        if len(key) < 32:
            raise UserError(f"{self._path} is damaged. Restore it, or delete it to give all patients new pseudonyms.")
        return key
