"""Keep a command from writing over a file that it reads."""

from pathlib import Path

from bilevel_milp.errors import OptionError
from bilevel_milp.formats.reading import pair_of
from bilevel_milp.saving import is_same_file


def input_files(file: str, aux: str | None = None) -> tuple[Path, ...]:
    """The Python file, or the model file and then the AUX file."""
    return (Path(file),) if Path(file).suffix.lower() == ".py" else pair_of(file, aux)


def require_not_input(output: Path, file: str, aux: str | None = None) -> None:
    """Refuse an output that is FILE or its partner, under any name or link."""
    for path in input_files(file, aux) if output.exists() else ():
        if is_same_file(output, path):
            raise OptionError(
                f"Writing '{output}' would overwrite the input '{path}', which holds the bilevel "
                "problem itself. Choose another name."
            )
