"""Names for patients and files that say nothing without the working folder's key."""

import hmac
import json
import os
import re
import secrets
from functools import cached_property
from pathlib import Path

from ecg_gan.signals.core import INVENTED_ID_PREFIX
from ecg_gan.signals.labels import label_key
from ecg_gan.storage.atomic import draft, folder_lock, publish
from ecg_gan.storage.versions import KEY_FORMAT, check_version
from ecg_gan.support.errors import UserError

# What anonymisers and hurried typists put in place of an id. With a number of its own, such a word is an id.
_PLACEHOLDER_WORD = r"anonym[^\W\d_]*|anon|unknown|none|null|nan|removed|redacted|de-?identified|test|patient"
_PLACEHOLDER_ID = re.compile(
    rf"[\W_x0]*|-1|n\W?a\W?|no ?(id|name)|({_PLACEHOLDER_WORD})([\W_]*({_PLACEHOLDER_WORD}|id|name|by \D*))?\W*"
)
_KEY_BYTES = 32


def normalise_id(text: str) -> str:
    """Normalise an id's case, spacing and leading zeros, which differ between systems. Empty for a placeholder."""
    key = label_key(text)
    return "" if _PLACEHOLDER_ID.fullmatch(key) else key.lstrip("0")


def is_pseudonym(patient: str) -> bool:
    return bool(re.fullmatch("p_[0-9a-f]{12}", patient))


class Pseudonyms:
    """Pseudonyms by HMAC-SHA256, with a key that is made on first use.

    Hospital ids are few enough to try them all, so a plain hash would hide nothing.
    """

    def __init__(self, key_file: Path) -> None:
        self._key_file = key_file

    def of_patient(self, text: str) -> str:
        return f"p_{self._keyed_hash(f'patient {text}')}"

    def of_unnamed(self, digest: str) -> str:
        """An invented id for a recording that names no patient, from the digest of its samples."""
        return INVENTED_ID_PREFIX + self._keyed_hash(f"patient {digest}")

    def of_record(self, text: str) -> str:
        return f"r_{self._keyed_hash(f'record {text}')}"

    def _keyed_hash(self, text: str) -> str:
        return hmac.new(self._key, text.encode(errors="replace"), "sha256").hexdigest()[:12]

    @cached_property
    def _key(self) -> bytes:
        if not self._key_file.exists():
            self._create_key_file()
        try:
            stored = json.loads(self._key_file.read_bytes())
            version = stored["format_version"]
            key = bytes.fromhex(stored["key"])
        except (ValueError, KeyError, TypeError):
            version = KEY_FORMAT
            key = b""
        check_version(version, KEY_FORMAT, self._key_file)
        if len(key) < _KEY_BYTES:
            raise UserError(
                f"{self._key_file} is damaged. Restore it, or delete it to give all patients new pseudonyms."
            )
        return key

    def _create_key_file(self) -> None:
        with folder_lock(self._key_file.parent), draft(self._key_file) as scratch:
            if self._key_file.exists():  # another process made it while this one waited for the lock
                return
            with os.fdopen(os.open(scratch, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                json.dump({"format_version": KEY_FORMAT, "key": secrets.token_hex(_KEY_BYTES)}, file)
            publish({self._key_file: scratch})
