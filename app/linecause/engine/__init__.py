"""Arrays in, diagnosis out. NumPy and SciPy only: no I/O, and nothing else of the application."""

from linecause.engine.analysis import Analysis, diagnose, shard_count
from linecause.engine.errors import InputError
from linecause.engine.findings import Finding
from linecause.engine.first_format import with_findings
from linecause.engine.presets import resolve_settings
from linecause.engine.products import Column, Products, Quality
from linecause.engine.reporting.bands import quality_bands
from linecause.engine.result import Diagnosis
from linecause.engine.scoring import Predictor, Scores, score
from linecause.engine.settings import Settings
from linecause.engine.validation import early_fold_count

__all__ = [
    "Analysis",
    "Column",
    "Diagnosis",
    "Finding",
    "InputError",
    "Predictor",
    "Products",
    "Quality",
    "Scores",
    "Settings",
    "diagnose",
    "early_fold_count",
    "quality_bands",
    "resolve_settings",
    "score",
    "shard_count",
    "with_findings",
]
