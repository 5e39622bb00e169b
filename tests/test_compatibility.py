"""What was written or stored with releases 0.1.0 and 0.2.0 keeps working."""

import hashlib
import importlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import FIXTURES

import repeatlab as rl
from repeatlab import aliases
from repeatlab.codec.codefile import fingerprint

SECOND = FIXTURES.parent / "v2"
PINNED = [line.split() for line in (SECOND / "pinned.txt").read_text().splitlines()]

RUNNER = """
import json, sys, matplotlib.pyplot as plt
for path in sys.argv[1:]:
    names = {"__name__": "__main__"}
    for cell in json.load(open(path))["cells"]:
        exec("".join(cell["source"]), names)
        if "parameters" in cell["metadata"].get("tags", []):
            names.update(profile="tiny", out="out")
    plt.close("all")
"""


@pytest.mark.parametrize(("folder", "count", "figures"), [(FIXTURES, 9, 38), (SECOND, 15, 49)], ids=["0.1.0", "0.2.0"])
def test_the_notebooks_of_each_release_run(folder, count, figures, tmp_path):
    notebooks = sorted((folder / "notebooks").glob("[0-9]*.ipynb"))
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *notebooks], cwd=tmp_path, capture_output=True, text=True, env=os.environ
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert len(notebooks) == count and len(list(tmp_path.glob("out/figures/*.png"))) == figures


def test_the_names_of_0_1_0_can_be_imported():
    for module, names in json.loads((FIXTURES / "names.txt").read_text()).items():
        assert [name for name in names.split() if not hasattr(importlib.import_module(module), name)] == [], module
    assert all(importlib.import_module(f"repeatlab.{old}") for old in aliases.HOMES)
    with pytest.raises(ImportError):
        from repeatlab.lattice import nothing  # noqa: F401


@pytest.mark.parametrize("folder", sorted(FIXTURES.parent.glob("v*")), ids=lambda folder: folder.name)
def test_saved_codes_encode_to_the_same_bits(folder):
    for name, digest in json.loads((folder / "encoded.txt").read_text()).items():
        sent = rl.load_code(folder / f"{name}.json").encode_bytes(b"the same bits")
        assert hashlib.sha256(sent.tobytes()).hexdigest() == digest, name


@pytest.mark.parametrize(("name", "key", "digest"), PINNED, ids=[row[0] for row in PINNED])
def test_the_codes_that_came_with_0_2_0_keep_their_bits_and_the_key_of_their_counts(name, key, digest):
    code = rl.load_code(SECOND / f"codes/{name}.json")
    sent = code.encode(np.arange(code.message_bits) % 3 == 0)
    assert hashlib.sha256(sent.tobytes()).hexdigest()[:16] == digest
    assert fingerprint(code.channel, code.parts) == key


def test_decoding_needs_no_designer():
    script = f"import sys, repeatlab as rl; rl.load_code(r'{FIXTURES}/parity.json').decode('1'); print(*sys.modules)"
    assert "repeatlab.designer" not in subprocess.check_output([sys.executable, "-c", script], text=True)
