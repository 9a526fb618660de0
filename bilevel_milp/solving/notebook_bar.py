"""A tqdm bar in a notebook, as one output that is redrawn in place and then emptied.

tqdm's own bars do not suit: the text one leaves an empty error box, and the widget stays, in red,
whenever a solve ends before its time limit.
"""

from html import escape
from typing import Any

from IPython.display import display
from tqdm import tqdm

_BAR = "|{bar}|"
_STYLE = 'style="vertical-align: middle"'
_MARK = "\0"


class NotebookBar(tqdm):
    def __init__(self, *, bar_format: str, **options: Any) -> None:
        self._output: Any = None
        super().__init__(bar_format=bar_format.replace(_BAR, _MARK), gui=True, **options)
        self.gui = False

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        text = self.format_meter(**self.format_dict | {"ncols": None})
        bar = f'<progress {_STYLE} value="{self.n}" max="{self.total or 1}"></progress>'
        self._show(
            {"text/html": escape(text).replace(_MARK, bar), "text/plain": text.replace(_MARK, "")}
        )
        return True

    def close(self) -> None:
        self.disable = True
        self._decr_instances(self)
        if self._output is not None:
            self._show({})
            self._output = None

    def _show(self, content: dict[str, str]) -> None:
        if self._output is None:
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
