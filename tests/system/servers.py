"""Private servers on free loopback ports, for tests and benchmarks. Each is a context manager."""

import contextlib
import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import psycopg
import redis

LINECAUSE = str(Path(sys.executable).with_name("linecause"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, seconds=60, every=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(every)
    return value


def installed(name):
    """The path of a program that `.ci/install-servers` installs."""
    # Debian keeps the programs of each Postgres version off the PATH.
    versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, versions)]
    found = shutil.which(name, path=os.pathsep.join(folders))
    assert found, f"{name} is not installed: run .ci/install-servers"
    return Path(found)


class Server:
    """A process in a group of its own, with a scratch folder and a log."""

    stop_signal = signal.SIGTERM

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="linecause-test-"))
        self.process = None
        self.options = {}

    def command(self):
        raise NotImplementedError

    def ready(self):
        raise NotImplementedError

    def leave_root(self):
        """For servers that refuse to run as root."""
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self.options = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def start(self, wait=True):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **{"cwd": self.folder} | self.options,
            )
        return self.wait_until_ready() if wait else self

    def wait_until_ready(self):
        def up():
            if self.process.poll() is not None:
                raise RuntimeError(f"{self.command()[0]} exited:\n{self.log()}")
            return self.ready()

        wait_for(up, f"{type(self).__name__} to start")
        return self

    def stop(self):
        """Ask it to stop; returns its exit status."""
        self.process.send_signal(self.stop_signal)
        try:
            return self.process.wait(40)
        finally:
            self.kill()

    def kill(self):
        """kill -9 the process and all that it started."""
        if self.process is not None and self.process.returncode is None:
            self.signal_all(signal.SIGKILL)
            self.process.wait()

    def signal_all(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def log(self):
        return (self.folder / "log").read_text()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()


class Postgres(Server):
    stop_signal = signal.SIGINT

    def __init__(self, durable=False):
        super().__init__()
        self.port = free_port()
        self.durable = durable
        self._names = (f"linecause_{i}" for i in itertools.count())
        self.binaries = installed("initdb").resolve().parent
        self.leave_root()
        initdb = [self.binaries / "initdb", "-D", self.folder / "data", "-U", "postgres"]
        flags = ["--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]
        subprocess.run(
            initdb + flags, check=True, stdout=subprocess.DEVNULL, cwd=self.folder, **self.options
        )

    def command(self):
        return [
            *(self.binaries / "postgres", "-D", self.folder / "data", "-p", str(self.port)),
            *("-h", "127.0.0.1", "-k", "", "-c", f"fsync={'on' if self.durable else 'off'}"),
        ]

    def ready(self):
        try:
            psycopg.connect(self.url("postgres"), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def url(self, database):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def run(self, statement):
        """As the superuser. Returns the first row, if there is one."""
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchone() if cursor.description else None

    def new_database(self, options=""):
        name = next(self._names)
        self.run(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def crash(self):
        """Stop with no checkpoint. A kill would leave its children and its shared memory behind."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait(20)

    def close(self):
        if self.process is not None:
            self.crash()
        super().close()


class Redis(Server):
    """It saves nothing, so it restarts empty."""

    def __init__(self, *arguments):
        super().__init__()
        self.arguments = arguments or ("--save", "")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def command(self):
        binary = installed("redis-server")
        return [binary, "--bind", "127.0.0.1", "--port", str(self.port), *self.arguments]

    def ready(self):
        return listens(self.port)

    def client(self, **options):
        return redis.Redis.from_url(self.url, **options)


def environment(config):
    """This process's variables, with `config` (fields of Config) as the only LINECAUSE_* ones."""
    outside = {k: v for k, v in os.environ.items() if not k.startswith("LINECAUSE_")}
    return outside | {f"LINECAUSE_{name.upper()}": str(value) for name, value in config.items()}


def linecause(*arguments, **config):
    """Run one command to its end; keywords are fields of Config."""
    return subprocess.run(
        [LINECAUSE, *arguments],
        env=environment(config),
        capture_output=True,
        text=True,
        timeout=120,
    )


class Api(Server):
    """`linecause serve ARGUMENTS`; keywords are fields of Config. `http` is a client for it."""

    def __init__(self, *arguments, program=LINECAUSE, variables=None, **config):
        super().__init__()
        self.program = program
        self.arguments = arguments
        self.config = {
            "port": free_port(),
            "data_dir": self.folder / "store",
            "workers": 1,
        } | config
        self.options = {"env": environment(self.config) | (variables or {})}
        self.url = f"http://127.0.0.1:{self.config['port']}"
        self.http = httpx.Client(base_url=self.url, timeout=90, trust_env=False)

    def command(self):
        return [self.program, "serve", *self.arguments]

    def ready(self):
        try:
            return self.http.get("/healthz").is_success
        except httpx.TransportError:
            return False

    def close(self):
        self.http.close()
        super().close()


class Worker(Server):
    """`linecause worker` with one process; keywords are fields of Config."""

    def __init__(self, variables=None, **config):
        super().__init__()
        self.config = {"workers": 1} | config
        self.options = {"env": environment(self.config) | (variables or {})}
        self._starts = 0

    def command(self):
        return [LINECAUSE, "worker"]

    def start(self, wait=True):
        self._starts = self.log().count("worker ready") if self.process else 0
        return super().start(wait)

    def ready(self):
        return self.log().count("worker ready") > self._starts
