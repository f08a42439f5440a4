"""A webhook receiver on loopback."""

import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook


class Receiver(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, and then with 204. "slow" never ends its headers."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}/hook"
        self.statuses = []
        self.requests = []
        self.connections = 0

    def verify_request(self, request, client_address):
        self.connections += 1
        return True

    def messages(self, secret):
        """The bodies received; raises unless each is rightly signed."""
        return [Webhook(secret).verify(body, headers) for headers, body in self.requests]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.requests.append((dict(self.headers), body))
        status = self.server.statuses.pop(0) if self.server.statuses else 204
        if status == "slow":
            return self._drip()
        self.send_response(status)
        self.send_header("Location", f"{self.server.url}/elsewhere")
        self.end_headers()

    def _drip(self):
        with contextlib.suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\n")
            for _ in range(200):
                self.wfile.write(b"Waiting: yes\r\n")
                time.sleep(0.05)
            self.wfile.write(b"\r\n")

    def log_message(self, *_):
        pass
