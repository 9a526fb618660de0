"""A filter on standard error for what SCIP and SoPlex write there, which no option turns off.

While any thread is inside `filtered`, file descriptor 2 is a temporary file. Whatever else arrives
in it, such as a progress bar or another thread's warning, is passed on by `forward`.
"""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_STARTS = rb"Cannot set \w+ tolerance|\[\w+\.(?:c|cpp|h):\d+\] ERROR|EMAISM|[EWX][A-Z]{5}\d\d "
_MESSAGE = re.compile(rb"(?:%s)[^\n]*\n" % _STARTS)
_UNFINISHED = re.compile(rb"(?:%s)[^\n]*\Z" % _STARTS)


class _Filter:
    def __init__(self) -> None:
        self.lock, self.users, self.held = threading.RLock(), 0, b""
        self.undo = ExitStack()
        self.files: tuple[IO[bytes], IO[bytes]] | None = None

    def open(self) -> None:
        """Without a standard error, or a folder for temporary files, nothing is filtered."""
        with suppress(OSError), ExitStack() as undo:
            real = undo.enter_context(os.fdopen(os.dup(2), "wb"))
            folder = undo.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            path = Path(folder, "stderr")
            writer = undo.enter_context(path.open("ab"))
            reader = undo.enter_context(path.open("rb", buffering=0))
            undo.callback(self.forward, last=True)
            os.dup2(writer.fileno(), 2)
            undo.callback(os.dup2, real.fileno(), 2)
            self.files, self.undo = (reader, real), undo.pop_all()

    def close(self) -> None:
        with suppress(OSError):
            self.undo.close()
        self.files = None

    def forward(self, last: bool = False) -> None:
        with self.lock, suppress(OSError):
            if self.files is None:
                return
            reader, real = self.files
            text = _MESSAGE.sub(b"", self.held + reader.read())
            end = found.start() if (found := _UNFINISHED.search(text)) else len(text)
            self.held = b"" if last else text[end:]
            real.write(text[:end])
            real.flush()


_FILTER = _Filter()
forward = _FILTER.forward


@contextmanager
def filtered() -> Iterator[None]:
    """Threads may enter and leave in any order."""
    with _FILTER.lock:
        if not _FILTER.users:
            _FILTER.open()
        _FILTER.users += 1
    try:
        yield
    finally:
        with _FILTER.lock:
            _FILTER.users -= 1
            if not _FILTER.users:
                _FILTER.close()
