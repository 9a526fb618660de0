"""Execute every notebook in this folder, and fail if a cell raises. --store keeps the outputs."""

import argparse
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

CELL_SECONDS = 300


def execute(path: Path, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=CELL_SECONDS, record_timing=False)
    client.execute(cwd=path.parent)
    if store:
        for cell in notebook.cells:
            if "outputs" in cell:  # A progress bar leaves an empty output.
                cell.outputs = [out for out in cell.outputs if out.get("data") != {}]
        nbformat.write(notebook, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="execute only these")
    parser.add_argument("--store", action="store_true", help="write the outputs into the files")
    arguments, failed = parser.parse_args(), False
    for path in arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        started = time.perf_counter()
        try:
            execute(path, arguments.store)
            print(f"{path.name}: passed in {time.perf_counter() - started:.0f} s")
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name}: FAILED\n{error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
