"""Arrays in, diagnosis out. NumPy and SciPy only: no I/O, and nothing else of the application."""

from app.engine.analysis import Analysis, diagnose, shard_count
from app.engine.errors import InputError
from app.engine.presets import resolve_settings
from app.engine.products import Products, Quality
from app.engine.reporting.bands import quality_bands
from app.engine.result import Diagnosis
from app.engine.scoring import Scores, score
from app.engine.settings import Settings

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
