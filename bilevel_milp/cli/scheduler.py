"""The client of a Dask scheduler that is named on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bilevel_milp.errors import OptionError

CONNECT_SECONDS = 10


@contextmanager
def client_of(address: str | None) -> Iterator[Any]:
    """None without an address. The scheduler and its workers are left running."""
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would start a cluster of its own.
        raise OptionError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'bilevel-milp[dask]'.") from None
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise OptionError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    try:
        yield client
    finally:
        client.close()
