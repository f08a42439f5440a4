"""How much one upload may hold."""

import os
from dataclasses import dataclass, field, fields

from linecause.engine.schema.errors import InputError
from linecause.tables.basis.errors import TableError

MAX_TABLES = 1000
"""Enough for a file a day over some years. Each table takes time, however small it is."""

_FEWEST_DISTINCT = 0.01
"""Of the rows in 4 MB. To shrink a thousandfold in gzip they must repeat within 32 kB, 0.8%."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_bytes: int = 2 * 1024**3
    """Of all files together, as sent and after decompression."""
    max_products: int = 2_000_000
    max_cells: int = 10_000
    """Variables × stages."""
    max_values: int = 500_000_000
    """Rows × columns of all tables together, and products × cells of the result."""
    max_nesting: int = 16
    """Levels of JSON."""

    @classmethod
    def from_environment(cls) -> "Limits":
        """From the same variables as the service's, without the rest of its configuration."""
        given = {}
        for limit in fields(cls):
            name = f"LINECAUSE_{limit.name.upper()}"
            if text := os.environ.get(name, "").strip():
                if not text.isdecimal():
                    raise InputError("invalid_argument", f"{name} must be a whole number.")
                given[limit.name] = int(text)
        return cls(**given)

    def check_bytes(self, size: int, what: str = "The file") -> None:
        if size > self.max_bytes:
            raise _too_large(f"{what} is over the limit of {self.max_bytes:,} bytes", "bytes")

    def check_table(self, rows: int, columns: int) -> None:
        # A wide file needs a column for each cell, and some for ids, quality and covariates.
        if columns > self.max_cells + 1000:
            raise _too_large(
                f"The file has {columns:,} columns; the limit is {self.max_cells:,} cells", "cells"
            )
        if rows * columns > self.max_values:
            raise _too_large(
                f"The file has at least {rows:,} rows of {columns:,} columns, over the limit of "
                f"{self.max_values:,} values",
                "values",
            )

    def check_repeats(self, rows: int, distinct_share: float) -> None:
        """Only a long table has more rows than products, and its rows differ in time or tag."""
        if rows > self.max_products and distinct_share < _FEWEST_DISTINCT:
            raise _too_large(
                f"The file has {rows:,} rows, nearly all of them copies of others, so it is no "
                f"log of readings. The limit is {self.max_products:,} products",
                "products",
            )

    def check_json(self, text: str) -> None:
        """For JSON that is decoded in one piece, where a value takes the memory of eight."""
        if sum(map(text.count, ",[{")) * 8 > self.max_values:
            raise _too_large(
                f"One JSON object holds over {self.max_values // 8:,} values, an eighth of the "
                "limit. Send a list of rows, or JSON Lines",
                "values",
            )

    def check_products(self, products: int, variables: int, stages: int) -> None:
        cells = variables * stages
        if products > self.max_products:
            raise _too_large(
                f"There are {products:,} products; the limit is {self.max_products:,}", "products"
            )
        if cells > self.max_cells:
            raise _too_large(
                f"{variables:,} variables × {stages:,} stages make {cells:,} cells; the limit is "
                f"{self.max_cells:,}",
                "cells",
            )
        if products * cells > self.max_values:
            raise _too_large(
                f"{products:,} products × {cells:,} cells are over the limit of "
                f"{self.max_values:,} values",
                "values",
            )


DEFAULT_LIMITS = Limits()


@dataclass
class _Spent:
    size: int = 0
    """The bytes of the files that are done with."""
    file_size: int = 0
    """The most that the file being read has come to, decompressed."""
    unpacked: int = 0
    values: int = 0


@dataclass(frozen=True, kw_only=True)
class SharedLimits(Limits):
    """For tables that are read one after another: each may hold what the others have left."""

    spent: _Spent = field(default_factory=_Spent)

    @classmethod
    def of(cls, limits: Limits) -> "SharedLimits":
        return cls(**{limit.name: getattr(limits, limit.name) for limit in fields(Limits)})

    def check_bytes(self, size: int, what: str = "The file") -> None:
        super().check_bytes(size, what)
        super().check_bytes(self.spent.size + size, "The size of all files together")
        self.spent.file_size = max(self.spent.file_size, size)

    def check_table(self, rows: int, columns: int) -> None:
        super().check_table(rows, columns)
        if self.spent.values + rows * columns > self.max_values:
            cause = f"The tables together are over the limit of {self.max_values:,} values"
            raise _too_large(cause, "values")

    def check_tables(self, count: int) -> None:
        if count > MAX_TABLES:
            message = f"There are over {MAX_TABLES:,} tables. Send fewer at a time."
            raise TableError("too_large", message)

    def unpack(self, size: int) -> None:
        """Before any file of an archive is unpacked."""
        self.spent.unpacked += size
        super().check_bytes(self.spent.unpacked, "The zip archive, once unpacked,")

    def spend_values(self, count: int) -> None:
        self.spent.values += count

    def finish_file(self) -> None:
        self.spent.size += self.spent.file_size
        self.forget_file()

    def forget_file(self) -> None:
        """For one that was only looked at, and is counted when it is read."""
        self.spent.file_size = 0


def _too_large(cause: str, limit: str) -> TableError:
    return TableError("too_large", f"{cause} (LINECAUSE_MAX_{limit.upper()}).")
