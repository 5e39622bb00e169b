"""What was written or stored with release 0.1.0 keeps working."""

import hashlib
import importlib
import json
import os
import subprocess
import sys

import pytest
from helpers import FIXTURES

import repeatlab as rl
from repeatlab import aliases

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


def test_the_notebooks_of_0_1_0_run(tmp_path):
    notebooks = sorted((FIXTURES / "notebooks").glob("*.ipynb"))
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *notebooks], cwd=tmp_path, capture_output=True, text=True, env=os.environ
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert len(notebooks) == 9 and len(list(tmp_path.glob("out/figures/*.png"))) == 38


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


def test_decoding_needs_no_designer():
    script = f"import sys, repeatlab as rl; rl.load_code(r'{FIXTURES}/parity.json').decode('1'); print(*sys.modules)"
    assert "repeatlab.designer" not in subprocess.check_output([sys.executable, "-c", script], text=True)
