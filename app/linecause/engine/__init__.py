"""Arrays in, diagnosis out. NumPy and SciPy only: no I/O, and nothing else of the application."""

from linecause.engine.analysis import Analysis, diagnose, shard_count
from linecause.engine.explaining.bands import quality_bands
from linecause.engine.explaining.reading_cautions import with_reading_cautions
from linecause.engine.inference.cross_validation import early_fold_count
from linecause.engine.preparing.presets import resolve_settings
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.first_format import with_findings
from linecause.engine.schema.products import Column, Products, Quality
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.engine.scoring import Predictor, Scores, score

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
    "with_reading_cautions",
]
