"""The internals of linecause. The public Python surface is the `linecause` package."""

__version__ = "0.1.0"
