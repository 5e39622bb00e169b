"""What users stored opens, whole. The fixtures were written by the releases that defined each format."""

import hashlib
import json
import runpy
import shutil

import numpy as np
import pytest
from helpers import FIXTURES

import repeatlab as rl
from repeatlab.codes.codefile import fingerprint
from repeatlab.lab.keys import describe, digest

STORED = FIXTURES.parent
PINNED = [line.split() for line in (STORED / "pinned.txt").read_text().splitlines()]


@pytest.mark.parametrize("folder", sorted(STORED.glob("v*")), ids=lambda folder: folder.name)
def test_saved_codes_encode_a_file_to_the_same_bits(folder):
    for name, expected in json.loads((folder / "encoded.txt").read_text()).items():
        sent = rl.load_code(folder / f"{name}.json").encode_bytes(b"the same bits")
        assert hashlib.sha256(sent.tobytes()).hexdigest() == expected, name


@pytest.mark.parametrize(("name", "key", "expected"), PINNED, ids=[row[0] for row in PINNED])
def test_saved_codes_keep_their_bits_and_the_key_of_their_counts(name, key, expected):
    code = rl.load_code(STORED / f"{name}.json")
    sent = code.encode(np.arange(code.message_bits) % 3 == 0)
    assert hashlib.sha256(sent.tobytes()).hexdigest()[:16] == expected
    assert fingerprint(code.channel, code.parts) == key


def test_renamed_classes_keep_the_keys_of_stored_counts(codes):
    keys = [digest(describe(part)) for part in (codes["parity"].inner, codes["spanning"].parts.outer)]
    assert keys == ["hcb26c06095f89f2a", "ha243e1445491daeb"]


@pytest.mark.slow
def test_a_certificate_still_proves_its_claim():
    certificate = rl.load_certificate(STORED / "certificate1/deletion-0.1.json")
    assert certificate.verify()
    assert "7745fba7ed9af1f4bdaec7b2a684ae3c" in certificate.cite()


def test_a_users_stores_resume_with_no_batch_run_again(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "counts1", tmp_path / "counts")
    program = runpy.run_path(str(STORED / "counts1/program.py"), run_name="__main__")
    monkeypatch.setattr("repeatlab.lab.engine._run", None)
    for options in ({"version": 1}, {}):  # once is enough
        tables = program["tables"](folder, **options)
        for name, expected in json.loads((folder / "tables.json").read_text()).items():
            assert tables[name][list(expected)].to_dict("list") == expected, name
