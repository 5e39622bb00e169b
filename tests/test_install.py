"""A new user's install, outside the checkout. The new environment borrows this one's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT

pytestmark = pytest.mark.install


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_install_reproduces_and_copies_out(source, tmp_path):
    def call(*command):
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    pip, python = [sys.executable, "-m", "pip"], tmp_path / "env/bin/python"
    venv.create(tmp_path / "env")
    copy = shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "out", "__pycache__"))
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", "dist", copy)
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in ("init", "add .", "commit --no-gpg-sign -m copy"):
            call(*git, *step.split())
    call(*pip, "--python", python, "install", "--no-deps", next(tmp_path.glob("dist/*.whl"), f"git+{copy.as_uri()}"))
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import repeatlab; print(repeatlab.__file__)").startswith(str(packages))
    before = {path: path.stat().st_mtime for path in packages.rglob("*")}
    call("chmod", "-R", "a-w", packages)
    try:
        call(tmp_path / "env/bin/repeatlab", "reproduce", "01", "--profile", "tiny", "--out", "run")
        call(tmp_path / "env/bin/repeatlab", "init", "mine")
    finally:
        call("chmod", "-R", "u+w", packages)
    assert before == {path: path.stat().st_mtime for path in packages.rglob("*")}  # root ignores modes, so look
    assert (tmp_path / "run/figures/01_words.pdf").exists() and list(tmp_path.glob("mine/data/codes/*.json"))
    assert (tmp_path / "mine/notebooks/06_codec.ipynb").stat().st_mode & 0o200
