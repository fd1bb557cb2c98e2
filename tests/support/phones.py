"""A notification service on loopback, for the real Apprise to call."""

import json
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from tests.support.waiting import wait_until

SECRET = "t0p-s3cret-topic"


@dataclass
class Request:
    at: float
    """By `time.monotonic`."""
    headers: dict
    body: dict
    status: int | None

    @property
    def title(self):
        return self.body["title"]


class Service:
    """It answers with `status`, or with None hangs until it is closed."""

    def __init__(self, status=200):
        self.status = status
        self.requests = []
        self._closed = threading.Event()
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, status = self.rfile.read(int(self.headers.get("Content-Length", 0))), service.status
                is_form = "urlencoded" in self.headers.get("Content-Type", "")
                fields = dict(parse_qsl(body.decode())) if is_form else json.loads(body or "{}")
                request = Request(time.monotonic(), dict(self.headers), fields, status)
                service.requests.append(request)
                if status is None:
                    service._closed.wait()
                    return
                self.send_response(status)
                self.send_header("Content-Length", "2")
                self.end_headers()
                self.wfile.write(b"{}")

            do_GET = do_POST  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    def url(self, scheme="json", query=""):
        return f"{scheme}://127.0.0.1:{self._server.server_port}/{SECRET}{query}"

    @property
    def titles(self):
        """Of the messages that it took."""
        return [request.title for request in self.requests if request.status == 200]

    def message(self, title):
        """The first that it took with this title, once there is one."""

        def found():
            return next((each for each in self.requests if each.status == 200 and each.title == title), None)

        return wait_until(found, f"the message '{title}'")
