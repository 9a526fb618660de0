"""Write several files so that all of them appear whole, or nothing changes."""

import errno
import gzip
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory


def save(files: Mapping[Path, Iterable[str]]) -> None:
    """Write each path's pieces of text as UTF-8, gzipped if the path ends in `.gz`."""
    with ExitStack() as stack:
        drafts: dict[Path, Path] = {}
        for path, pieces in files.items():
            require_writable(path)
            target = Path(os.path.realpath(path))  # Write through a link, not over it.
            if any(is_same_file(target, other) for other in drafts):
                raise OSError(errno.EEXIST, "This is a link to the other file to write", str(path))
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
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()  # It fails on a loop of links, and on a name that is too long.
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "There is no such folder", str(path.parent))
    if path.exists() and not path.is_file():
        raise IsADirectoryError(errno.EISDIR, "This is not a plain file", str(path))
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))


def is_same_file(one: Path, other: Path) -> bool:
    return one == other or (one.exists() and other.exists() and one.samefile(other))


def _keep_copy(path: Path, copy: Path) -> Path:
    try:
        copy.hardlink_to(path)
    except OSError:  # Some file systems have no links.
        shutil.copy2(path, copy)
    return copy
