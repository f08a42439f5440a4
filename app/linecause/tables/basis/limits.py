"""How much one upload may hold."""

import os
from dataclasses import dataclass, fields

from linecause.engine.schema.errors import InputError
from linecause.tables.basis.errors import TableError


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_bytes: int = 2 * 1024**3
    """Of one file, as sent and after decompression."""
    max_products: int = 2_000_000
    max_cells: int = 10_000
    """Variables × stages."""
    max_values: int = 500_000_000
    """Rows × columns of a file, and products × cells of the result."""
    max_nesting: int = 16
    """Levels of JSON."""

    @classmethod
    def from_environment(cls) -> "Limits":
        """From the same variables as the service's, without the rest of its configuration."""
        given = {}
        for field in fields(cls):
            name = f"LINECAUSE_{field.name.upper()}"
            if text := os.environ.get(name, "").strip():
                if not text.isdecimal():
                    raise InputError("invalid_argument", f"{name} must be a whole number.")
                given[field.name] = int(text)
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


def _too_large(cause: str, limit: str) -> TableError:
    return TableError("too_large", f"{cause} (LINECAUSE_MAX_{limit.upper()}).")
