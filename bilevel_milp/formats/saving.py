"""Write several files so that all of them appear whole, or nothing changes."""

import errno
import gzip
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory


def save(files: Mapping[Path, Iterable[str]]) -> None:
    """Write each path's pieces of text as UTF-8, gzipped if the path ends in `.gz`."""
    with ExitStack() as stack:
        drafts = {}
        for path, pieces in files.items():
            require_writable(path)
            target = path.resolve()  # Write through a link, not over it.
            folder = stack.enter_context(TemporaryDirectory(prefix=".draft", dir=target.parent))
            drafts[target] = draft = Path(folder, "new")
            opener = gzip.open if path.suffix.lower() == ".gz" else open
            with opener(draft, "wt", encoding="utf-8", newline="") as file:
                file.writelines(pieces)
            if target.exists():
                shutil.copymode(target, draft)
        with ExitStack() as undo:
            for target, draft in drafts.items():
                if target.exists():
                    undo.callback(_keep_copy(target, draft.with_name("old")).replace, target)
                else:
                    undo.callback(target.unlink, missing_ok=True)
                draft.replace(target)
            undo.pop_all()


def require_writable(path: Path) -> None:
    """Raise the `OSError` that writing would, before any work is spent on what to write."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "There is no such folder", str(path.parent))
    if path.exists() and not path.is_file():
        raise IsADirectoryError(errno.EISDIR, "This is not a plain file", str(path))
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))


def _keep_copy(path: Path, copy: Path) -> Path:
    try:
        copy.hardlink_to(path)
    except OSError:  # Some file systems have no links.
        shutil.copy2(path, copy)
    return copy
