"""Servers as a plant runs them: behind a pooler, and under its own certificate authority."""

import subprocess

from tests.system.servers import Redis, Server, free_port, installed, listens


class PgBouncer(Server):
    """Transaction pooling, with turns taken so that a client seldom gets one session twice."""

    def __init__(self, postgres):
        super().__init__()
        self.port = free_port()
        self._behind = postgres.port
        (self.folder / "users").write_text('"postgres" ""\n')
        settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": self.port,
            "unix_socket_dir": "",
            "auth_type": "trust",
            "auth_file": self.folder / "users",
            "pool_mode": "transaction",
            "default_pool_size": 3,
            "server_round_robin": 1,
        }
        lines = ["[databases]", f"* = host=127.0.0.1 port={postgres.port}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in settings.items()]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines))
        self.leave_root()

    def command(self):
        return [installed("pgbouncer"), "pgbouncer.ini"]

    def ready(self):
        return listens(self.port)

    def before(self, url):
        return url.replace(f":{self._behind}/", f":{self.port}/")


class TlsRedis(Redis):
    """Its certificate names 127.0.0.1, and is signed by the one in the file `authority`."""

    def __init__(self):
        super().__init__()
        self.authority = self._certificate("authority", "keyUsage=keyCertSign")
        self.stranger = self._certificate("stranger", "keyUsage=keyCertSign")
        signed = ("-CA", "authority.pem", "-CAkey", "authority.key")
        leaf = ("-addext", "basicConstraints=CA:FALSE")
        self._certificate("redis", "subjectAltName=IP:127.0.0.1", *signed, *leaf)
        self.url = f"rediss://127.0.0.1:{self.port}/0"

    def _certificate(self, name, extension, *more):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem")
        request = ("req", "-x509", "-subj", f"/CN={name}", "-addext", extension)
        command = [installed("openssl"), *request, *key, *files, *more]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        return self.folder / f"{name}.pem"

    def command(self):
        return [
            *(installed("redis-server"), "--bind", "127.0.0.1", "--save", ""),
            *("--port", "0", "--tls-port", str(self.port), "--tls-auth-clients", "no"),
            *("--tls-cert-file", "redis.pem", "--tls-key-file", "redis.key"),
        ]

    def client(self):
        return super().client(ssl_ca_certs=self.authority)
