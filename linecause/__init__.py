"""linecause for notebooks and retraining jobs: arrays in, diagnosis out, no server.

`diagnose`, the `Diagnosis` that it returns and the `InputError` that it raises are the whole public
Python surface. Everything else that the distribution installs is internal.
"""

from app.engine import Diagnosis, InputError
from linecause._diagnose import diagnose

__all__ = ["Diagnosis", "InputError", "diagnose"]
