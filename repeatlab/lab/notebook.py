"""One notebook's way through papermill: loading it, executing it in this interpreter, and saving its outputs."""

import logging
import os
import sys
import tempfile
from pathlib import Path

import nbformat
import papermill
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbformat import NotebookNode

from repeatlab._util.files import write_atomically

_KERNELSPEC = {"name": "python3", "display_name": "Python 3", "language": "python"}
_INJECTED = "injected-parameters"  # papermill's tag for the cell that it adds after the one tagged "parameters"
_START_SECONDS = 60


def tagged(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    """The cells that have this tag."""
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def _drop_injected(notebook: NotebookNode) -> None:
    for cell in tagged(notebook, _INJECTED):
        notebook.cells.remove(cell)


def load(path: Path) -> NotebookNode:
    """Read a notebook, without the kernel and the parameters of an earlier run."""
    try:
        notebook: NotebookNode = nbformat.v4.upgrade(nbformat.read(path, 4))
    except Exception as error:  # nbformat raises many kinds
        raise ValueError(f"{path} is not a notebook: {error!s:.200}") from None
    _drop_injected(notebook)
    notebook.metadata["kernelspec"] = dict(_KERNELSPEC)
    return notebook


def execute(
    notebook: NotebookNode, draft: Path, given: dict[str, str], folder: Path, variables: dict[str, str], seconds: int
) -> str | None:
    """Run it in `folder` with these further environment variables, into `draft`. Returns why it failed, if it did.

    A cell may take so many `seconds`. However the run ends, papermill shuts down the kernel, and so its workers.
    """
    for cell in tagged(notebook, "parameters")[:-1]:  # papermill's cell must come after all the defaults
        cell.metadata.tags.remove("parameters")
    for name in ("papermill", "asyncio"):  # they would tell of a failure or an interrupt again, at length
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with tempfile.TemporaryFile("w+", errors="replace") as log:

        class OwnKernel(AsyncKernelManager):
            async def start_kernel(self, **options: object) -> None:  # type: ignore[override]
                self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])  # that leaves only this interpreter
                await super().start_kernel(**options, cwd=folder, env=os.environ | variables, stderr=log)

        try:
            executed = papermill.execute_notebook(
                notebook,
                str(draft).replace("{", "{{").replace("}", "}}"),  # papermill takes it for a template
                given,
                progress_bar=sys.stderr.isatty(),
                start_timeout=_START_SECONDS,
                execution_timeout=seconds,
                kernel_manager_class=OwnKernel,
            )
        except papermill.PapermillExecutionError as error:
            return f"{error.ename}: {error.evalue}"
        except TimeoutError:
            return f"TimeoutError: a cell took more than {seconds} s"
        except RuntimeError as error:  # the kernel died, or did not start
            log.seek(0)
            last_words = log.read().strip().splitlines()[-1:]
            return "; its last words: ".join([f"{type(error).__name__}: {error}", *last_words])
    if any(cell.metadata.papermill.get("exception") for cell in executed.cells):  # papermill forgives only this one
        return "SystemExit: it stopped early"
    return None


def publish(draft: Path, path: Path, customised: bool) -> None:
    """Move a finished notebook, without the run's times; and with its injected cell only if it is `customised`."""
    notebook = nbformat.read(draft, 4)
    if not customised:
        _drop_injected(notebook)
    for cell in notebook.cells:
        kept = cell.metadata.keys() - {"papermill", "execution"}
        cell.metadata = {name: cell.metadata[name] for name in kept if cell.metadata[name]}
    del notebook.metadata["papermill"]
    write_atomically(path, nbformat.writes(notebook).encode() + b"\n")
    draft.unlink()
