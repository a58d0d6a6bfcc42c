"""Fetch the MIT-BIH Arrhythmia Database: with checksums, retries and resumed downloads."""

import http.client
import re
import time
import urllib.error
import urllib.request
from pathlib import Path

from filelock import FileLock

from ecg_gan.storage.atomic import publish, sha256
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter

MITBIH_URL = "https://physionet.org/files/mitdb/1.0.0/"
_CHECKSUM_FILE = "SHA256SUMS.txt"
_CHECKSUM_LINE = re.compile(r"[0-9a-f]{64} +\S.*")
# Captures the digest and the name. It skips names with folders in them, such as the database's x_mitdb copies.
_RECORD_FILE_LINE = re.compile(r"([0-9a-f]{64}) +\*?(\w+\.(?:hea|dat|atr))")
_MAX_FAILURES = 5
_BACKOFF_SECONDS = 0.5
_TIMEOUT_SECONDS = 30
_MAX_FILE_BYTES = 64 * 2**20


class _RetryableError(Exception):
    pass


def download_mitbih(folder: Path, reporter: Reporter, url: str = MITBIH_URL) -> None:
    """Download every record into `folder`. Files that are there already and match their checksums are left alone."""
    if not url.startswith(("https://", "http://")):
        raise UserError(f"{url!r} is not a web address. Give one that starts with https://.")
    folder.mkdir(parents=True, exist_ok=True)
    base_url = url.rstrip("/") + "/"
    with FileLock(folder / ".download.lock"):
        _download_with_retries(base_url + _CHECKSUM_FILE, folder / _CHECKSUM_FILE, digest=None)
        lines = (folder / _CHECKSUM_FILE).read_text().splitlines()
        digests = {match[2]: match[1] for line in lines if (match := _RECORD_FILE_LINE.fullmatch(line))}
        for done, (name, digest) in enumerate(digests.items()):
            reporter.progress("Downloading MIT-BIH", done, len(digests), name)
            if not (folder / name).is_file() or sha256(folder / name) != digest:
                _download_with_retries(base_url + name, folder / name, digest)
        reporter.progress("Downloading MIT-BIH", len(digests), len(digests))


def _download_with_retries(url: str, target: Path, digest: str | None) -> None:
    """Retry with exponential backoff. `digest` is the file's SHA-256 sum, or None for the list of those sums."""
    partial_file = target.with_name(f"{target.name}.part")
    failures = 0
    max_size = 0
    while True:
        try:
            _resume_download(url, partial_file)
            _verify_or_delete(partial_file, digest)
        except _RetryableError as error:
            size = _size_or_zero(partial_file)
            # Only an attempt without progress counts, so that a weak connection is not given up on.
            if size <= max_size:
                failures += 1
            max_size = max(max_size, size)
            if failures == _MAX_FAILURES:
                raise UserError(
                    f"Could not download {url}: {error}. Check the connection and run the same command again; "
                    "it continues where it stopped."
                ) from error
            time.sleep(_BACKOFF_SECONDS * (2**failures - 1))
        else:
            publish({target: partial_file})
            return


def _resume_download(url: str, partial_file: Path) -> None:
    """Append what the file still lacks, or start again if the server ignores the range request."""
    offset = _size_or_zero(partial_file)
    request = urllib.request.Request(url, headers={"Range": f"bytes={offset}-"} if offset else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and offset:
            return  # the file may be complete; its checksum will tell
        raise _RetryableError(f"the server answered {error.code}") from error
    except (OSError, http.client.HTTPException) as error:
        raise _RetryableError(getattr(error, "reason", error)) from error
    mode = "ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb"
    with response, partial_file.open(mode) as file:
        while chunk := _read_chunk(response):
            file.write(chunk)
            if file.tell() > _MAX_FILE_BYTES:
                file.truncate(0)
                raise _RetryableError("the reply is far larger than any file of the database")
        if response.length:  # the bytes that Content-Length still promises
            raise _RetryableError("the reply was cut short")


def _read_chunk(response: http.client.HTTPResponse) -> bytes:
    try:
        return response.read1(2**16)
    except (OSError, http.client.HTTPException) as error:
        raise _RetryableError("the connection broke") from error


def _verify_or_delete(path: Path, digest: str | None) -> None:
    is_valid = sha256(path) == digest if digest else _is_checksum_list(path)
    if not is_valid:
        path.unlink()
        raise _RetryableError("it does not match its SHA-256 sum" if digest else "it is not a list of SHA-256 sums")


def _is_checksum_list(path: Path) -> bool:
    lines = path.read_text(errors="replace").splitlines()
    return all(map(_CHECKSUM_LINE.fullmatch, lines)) and any(map(_RECORD_FILE_LINE.fullmatch, lines))


def _size_or_zero(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
