"""Loaded by the servers of the fault tests, so that a fault strikes in mid-shard every time.

While FAULTS/hold exists a shard says who runs it and waits. While FAULTS/die exists it kills its
process. Otherwise the engine runs unchanged.
"""

import os
import signal
import time
from pathlib import Path

from linecause.engine import Analysis

_faults = Path(os.environ["FAULTS"])
_run_shard = Analysis.run_shard


def _run_shard_with_faults(self, plan, index):
    if (_faults / "die").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    while (_faults / "hold").exists():
        (_faults / f"held-by-{os.getpid()}").touch()
        time.sleep(0.01)
    return _run_shard(self, plan, index)


Analysis.run_shard = _run_shard_with_faults
