import io
import stat
import zipfile

import pytest

from ecg_gan import UserError
from ecg_gan.io import archives
from ecg_gan.io.archives import Upload, unpack_uploads


def packed(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content, method)
    return Upload("ecgs.zip", buffer.getvalue())


def written(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def link():
    member = zipfile.ZipInfo("link")
    member.external_attr = (stat.S_IFLNK | 0o777) << 16
    return member


@pytest.mark.parametrize("name", ["../up", "a/../../up", "/top", "C:/top", "..\\up", "a/.. /up", "a/" * 40 + "deep"])
def test_an_unsafe_path_is_refused_before_anything_is_written(tmp_path, name):
    with pytest.raises(UserError, match="unsafe path"):
        unpack_uploads([packed({"fine": b"1", name: b"2"})], tmp_path / "a/b")
    assert not written(tmp_path)


@pytest.mark.parametrize(
    ("upload", "message"),
    [
        (lambda: packed({link(): b"elsewhere"}), "link"),
        (lambda: packed({"zeros": bytes(2**26 + 1)}), "200 times"),
        (lambda: packed({"a": b"1"}, zipfile.ZIP_BZIP2), "Deflate"),
        (lambda: Upload("ecgs.zip", b"PK\3\4 and no more"), "damaged"),
        (lambda: packed({str(n): b"" for n in range(11)}), "11 files"),
    ],
)
def test_absurd_archives_are_refused(tmp_path, monkeypatch, upload, message):
    monkeypatch.setattr(archives, "MAX_FILES", 10)
    with pytest.raises(UserError, match=message):
        unpack_uploads([upload()], tmp_path)
    assert not written(tmp_path)


def test_no_file_displaces_another_of_its_name(tmp_path):
    unpack_uploads([Upload("a.xml", b"1"), Upload("a.xml", b"2"), packed({"AL/a.xml": b"3"})], tmp_path)
    files = written(tmp_path)
    assert sorted(files.values()) == [b"1", b"2", b"3"] and files["ecgs/AL/a.xml"] == b"3"


def nested(upload, depth):
    return nested(packed({"inner.zip": upload.content}), depth - 1) if depth else upload


@pytest.mark.parametrize(
    ("upload", "message"),
    [
        (lambda: nested(packed({"../up": b"1"}), 1), "unsafe path"),
        (lambda: nested(packed({"zeros": bytes(2**26 + 1)}), 2), "200 times"),
        (lambda: nested(packed({"a": b"1"}), 4), "within 4 other zips"),
    ],
)
def test_a_zip_within_a_zip_has_the_same_limits(tmp_path, upload, message):
    with pytest.raises(UserError, match=message):
        unpack_uploads([upload()], tmp_path)
    assert not written(tmp_path)
