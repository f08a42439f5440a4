"""Arrays in, diagnosis out. NumPy and SciPy only: no I/O, and nothing else of the application."""

from linecause.engine.analysis import Analysis, diagnose, shard_count
from linecause.engine.errors import InputError
from linecause.engine.presets import resolve_settings
from linecause.engine.products import Products, Quality
from linecause.engine.reporting.bands import quality_bands
from linecause.engine.result import Diagnosis
from linecause.engine.scoring import Scores, score
from linecause.engine.settings import Settings

__all__ = [
    "Analysis",
    "Diagnosis",
    "InputError",
    "Products",
    "Quality",
    "Scores",
    "Settings",
    "diagnose",
    "quality_bands",
    "resolve_settings",
    "score",
    "shard_count",
]
