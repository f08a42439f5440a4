"""What the readers written in Rust raise on a file that they cannot take."""

from collections.abc import Iterator
from contextlib import contextmanager

from linecause.tables.basis.errors import TableError, quoted


@contextmanager
def refusing(what: str, *faults: type[Exception]) -> Iterator[None]:
    """Turns these faults, and any panic, into a refusal that starts with `what`."""
    try:
        yield
    except TableError:
        raise
    except BaseException as error:
        # Each library has a panic class of its own, which `except Exception` does not catch.
        if not isinstance(error, faults) and type(error).__name__ != "PanicException":
            raise
        reason = quoted(str(error).partition("\n")[0], 120)
        raise TableError("unreadable_file", f"{what}: {reason}.") from None
