"""The internals of linecause. The public Python surface is the `linecause` package."""
