"""Serves the page on loopback, to whoever has its token and to no other site."""

import json
import math
import re
import secrets
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ...config.errors import InputError
from ..channel.client import LiveRun
from ..command_text import FORMS
from ..records.run_file import RunFile
from ..signals import Command, Event
from .history import SPANS, History
from .plan import describe_plan
from .watch import Watch

_KINDS = [kind for kind in FORMS if kind not in ("status", "stop")]
_LONGEST_COMMAND = 8192  # bytes
_SECONDS = r"(\d{1,10}(?:\.\d{1,9})?)"
_STRETCH = re.compile(f"/trends/{_SECONDS}-{_SECONDS}")
_LOOK_EVERY = 0.2  # seconds
_LINGER = 2.5  # seconds after the end; an open page asks several times in these
_VIEWER_GONE = 10.0  # seconds without a request
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def serve_page(run: Path, ready: Callable[[str], None]) -> None:
    """Serve a live run's page until the run ends. `ready` gets the URL. Raises InputError."""
    live = LiveRun(run)
    live.status()
    with _Server(live) as server:
        threading.Thread(target=server.serve_forever, args=(_LOOK_EVERY,), daemon=True).start()
        try:
            # A browser sends no part of a URL after the #, so the token is in no request line.
            ready(f"http://{server.hosts[0]}/#{server.token}")
            while live.live:
                time.sleep(_LOOK_EVERY)
            server.watch.state()
            if time.monotonic() - server.last_visit < _VIEWER_GONE:
                time.sleep(_LINGER)
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 32

    def __init__(self, run: LiveRun) -> None:
        with RunFile(run.path) as record:
            self.plan = describe_plan(record) | {"spans": list(SPANS)}
        self.run = run
        self.history = History(run.path)
        self.watch = Watch(run, self.history)
        self.token = secrets.token_urlsafe(24)
        self.last_visit = -math.inf
        static = files(__package__) / "static"
        self.files = {f"/{file.name}": file for file in static.iterdir()} | {
            "/": static / "index.html",
            "/plotly.js": files("plotly") / "package_data" / "plotly.min.js",
        }
        super().__init__(("127.0.0.1", 0), _Handler)
        self.hosts = [f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")]

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any moment
            super().handle_error(request, client_address)


class _Rejected(Exception):
    """With an HTTP status and a reason."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30

    def do_GET(self) -> None:
        self._respond(self._get)

    def do_POST(self) -> None:
        self._respond(self._post)

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal belongs to the run."""

    def _respond(self, answer: Callable[[], None]) -> None:
        try:
            # Another site can point a name of its own at loopback, but cannot forge these two.
            host = self.headers.get("Host")
            if host not in self.server.hosts:
                raise _Rejected(HTTPStatus.FORBIDDEN, "use the address that the run printed")
            if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
                raise _Rejected(HTTPStatus.FORBIDDEN, "another site cannot use this page")
            answer()
        except _Rejected as rejection:
            self.close_connection = True  # a body may be left unread
            self._send_json({"error": rejection.args[1]}, rejection.args[0])
        except InputError as error:
            self._send_json({"error": error.problem}, HTTPStatus.CONFLICT)

    def _get(self) -> None:
        server = self.server
        if file := server.files.get(self.path):
            self._send(file.read_bytes(), _TYPES.get(Path(file.name).suffix, "text/plain"))
            return
        self._check_token()
        span = unquote(self.path.removeprefix("/trends/"))
        if self.path == "/plan":
            self._send_json(server.plan)
        elif self.path == "/state":
            self._send_json(server.watch.state())
        elif span in SPANS:
            self._send_json(server.history.trends(span))
        elif stretch := _STRETCH.fullmatch(self.path):
            self._send_json(server.history.between(*sorted(map(float, stretch.groups()))))
        else:
            raise _Rejected(HTTPStatus.NOT_FOUND, "there is no such page")

    def _post(self) -> None:
        self._check_token()
        if self.path != "/command":
            raise _Rejected(HTTPStatus.NOT_FOUND, "there is no such page")
        try:
            length = int(self.headers.get("Content-Length", ""))
            if not 0 < length <= _LONGEST_COMMAND:
                raise ValueError("it is empty or too long")
            command = Command(**json.loads(self.rfile.read(length)))
            if command.kind not in _KINDS:
                raise ValueError(f"it is none of {', '.join(_KINDS)}")
            if isinstance(command.target, list | dict) or isinstance(command.value, list | dict):
                raise ValueError("it is nested")
        except (ValueError, TypeError, RecursionError) as error:
            raise _Rejected(HTTPStatus.BAD_REQUEST, f"the command is not valid: {error}") from None
        self._send_json(asdict(self._outdated() or self.server.run.send(command)))

    def _outdated(self) -> Event | None:
        """Refuse a command for a step that has ended since the page showed it."""
        if (meant := self.headers.get("For-Step")) is None:
            return None
        status = self.server.run.status()
        if status["procedure"] and str(status["procedure"]["number"]) == meant:
            return None
        return Event(status["time"], "refused", "operator", "that step has ended meanwhile")

    def _check_token(self) -> None:
        given = ascii(self.headers.get("Authorization"))
        if not secrets.compare_digest(given, ascii(f"Bearer {self.server.token}")):
            raise _Rejected(HTTPStatus.UNAUTHORIZED, "the token is missing or wrong")
        self.server.last_visit = time.monotonic()

    def _send_json(self, content: object, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(json.dumps(content, separators=(",", ":")).encode(), "application/json", status)

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        if self.close_connection:
            self.send_header("Connection", "close")
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
