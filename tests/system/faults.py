"""Catching a real worker in mid-shard, and judging what becomes of its fit."""

from functools import cache
from pathlib import Path

from linecause import engine, tables
from tests.small_line import arrays, queue_fit, upload
from tests.system.servers import wait_for

SETTINGS = {"resamples": 120, "seed": 7}
QUICK_RECOVERY = {"lease_seconds": 1.5, "tick_seconds": 0.1, "max_attempts": 3}


@cache
def undisturbed():
    products = tables.read_arrays(tables.Arrays(**arrays())).products
    return engine.diagnose(products, engine.Settings(**SETTINGS)).to_dict()


def injecting(folder):
    """The variables that make a server obey the files in `folder`."""
    return {"FAULTS": str(folder), "PYTHONPATH": str(Path(__file__).with_name("injected"))}


class Trial:
    """One fit under one fault."""

    def __init__(self, setup, folder):
        for leftover in folder.iterdir():
            leftover.unlink()
        setup.wait_until_ready()
        self.setup = setup
        self.folder = folder
        self.dataset_id = upload(setup.http)
        self._endings_before = setup.endings()

    def submit(self):
        self.fit_id = queue_fit(self.setup.http, self.dataset_id, **SETTINGS)

    def submit_and_hold(self):
        """Returns the id of a process that waits in mid-shard until `release`."""
        (self.folder / "hold").touch()
        self.submit()
        marks = wait_for(lambda: list(self.folder.glob("held-by-*")), "a shard to start")
        return int(marks[0].name.removeprefix("held-by-"))

    def release(self):
        (self.folder / "hold").unlink()

    def assert_ends_once(self, status):
        fit = self.setup.ended(self.fit_id)
        assert fit["status"] == status, (fit["error"], self.setup.logs())
        assert fit["result"] == (undisturbed() if status == "succeeded" else None)
        assert self.setup.endings() == self._endings_before + 1
        return fit
