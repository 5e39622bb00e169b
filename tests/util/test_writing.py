"""Files are written whole, where and how they were asked for."""

import bz2
import errno
import gzip
import io
import lzma
import os
import stat

import pytest

from repeatlab._util.files import decoded, read_bytes, read_text, write_atomically
from repeatlab._util.machine import memory


@pytest.mark.parametrize("ending", ["gz", "bz2", "XZ"])
def test_compression_follows_the_name_and_is_found_by_content(ending, tmp_path):
    path = tmp_path / f"x.{ending}"
    write_atomically(path, b"01" * 1000)
    assert path.stat().st_size < 200
    assert read_bytes(path.rename(tmp_path / "y"), 2000) == b"01" * 1000
    with pytest.raises(ValueError, match="more than the limit"):
        read_bytes(tmp_path / "y", 1000)
    path.write_bytes((tmp_path / "y").read_bytes()[:-6])
    with pytest.raises(ValueError, match="cut short"):
        read_bytes(path, 2000)


def test_an_archive_is_not_compressed_twice(tmp_path):
    packed = gzip.compress(b"a user's own archive")
    write_atomically(tmp_path / "x.gz", packed)
    assert (tmp_path / "x.gz").read_bytes() == packed


def test_the_home_folder_and_the_mode(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for mode in (0o600, 0o755):
        (tmp_path / "x").touch()
        (tmp_path / "x").chmod(mode)
        write_atomically("~/x", b"new")
        assert read_bytes("~/x", 9) == b"new"
        assert stat.S_IMODE((tmp_path / "x").stat().st_mode) == mode


def test_a_pipe_is_written_to():
    reading, writing = os.pipe()
    write_atomically(f"/dev/fd/{writing}", b"data")
    assert os.read(reading, 9) == b"data"


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_later_stream_is_read_or_refused(pack, tmp_path, monkeypatch):
    first, second = b"first\n" * 99_999, bytes(range(256))
    (tmp_path / "x").write_bytes(pack(first) + bytes(8) + pack(second) + bytes(4))
    assert read_bytes(tmp_path / "x", 2**20) == first + second
    start, later = pack(b"first"), pack(second)
    flipped = [later[:at] + bytes([later[at] ^ 16]) + later[at + 1 :] for at in (0, 1, 40, 200, len(later) - 6)]
    for damaged in [*flipped, *(later[:size] for size in range(1, len(later), 7)), b"text"]:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(start + damaged)))
        with pytest.raises(ValueError, match="standard input is compressed, but damaged or cut short"):
            read_bytes("-", 2**20)


def test_a_file_that_grows_too_much_is_refused(tmp_path):
    (tmp_path / "x").write_bytes(gzip.compress(bytes(2**20)) * 4000)
    with pytest.raises(ValueError, match="256 times its size"):
        read_bytes(tmp_path / "x", 2**40)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_is_decoded_across_pieces(encoding):
    data = ">\xbd \u6837\U0001f527\r\nCT\rA\n".encode(encoding)
    for cut in range(4, len(data)):
        assert "".join(decoded([data[:cut], data[cut:]], "x")) == ">\xbd \u6837\U0001f527\nCT\nA\n"


def test_a_workbook_is_not_text_and_a_label_is_no_format(tmp_path):
    (tmp_path / "x").write_bytes(b"PK\x03\x04" + bytes(26))
    with pytest.raises(ValueError, match=r"is not text.*workbook"):
        read_text(tmp_path / "x", 99)
    for label in ("PAR1", "BZh9", "%PDF"):
        (tmp_path / "x").write_text(label)
        assert read_text(tmp_path / "x", 99) == label


def test_a_failed_write_keeps_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(stream, data):
        stream.write(data[:1])
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "x").write_bytes(b"old")
    monkeypatch.setattr("repeatlab._util.files.write_all", full)
    with pytest.raises(OSError, match=r"No space.*/x'"):
        write_atomically(tmp_path / "x", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("limit", ["memory.max", "job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_a_containers_memory_limit_counts(limit, tmp_path):
    for name, text in {"proc/self/cgroup": "0::/job/step\n", f"sys/fs/cgroup/{limit}": "1000000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory(tmp_path) == 10**6
