"""Serve the viewer to this machine alone. A request names a record by its number, and never a file by its path."""

import math
import re
import secrets
import sys
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ecgcodec.errors import DataError, EcgcodecError, UsageError
from ecgcodec.report.text import safe, to_json
from ecgcodec.report.view.catalogue import Catalogue
from ecgcodec.report.view.page import served_page

LOOPBACK = "127.0.0.1"
# A page of another site that rebinds its name to this address still sends that name. Any port will do, for tunnels.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Server(ThreadingTCPServer):
    """Open `url` to see record `number` of the catalogue from `start_s`. Port 0 takes any that is free."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # There it would let another program take the port too.

    def __init__(self, catalogue: Catalogue, *, port: int = 0, number: int = 0, start_s: float | None = None) -> None:
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            raise DataError(f"Port {port} cannot be used: {error.strerror}. Choose another --port, or none.") from error
        self.catalogue, self.token = catalogue, secrets.token_urlsafe(24)
        self.page = served_page(number, start_s)
        self.url = f"http://{LOOPBACK}:{self.server_address[1]}/?token={self.token}"

    def answer(self, path: str, query: dict[str, str]) -> object | None:
        def value(name: str) -> float:
            with suppress(KeyError, ValueError):
                if 0 <= (number := float(query[name])) < math.inf:
                    return number
            raise UsageError(f"The request needs a number from 0 for {name}.")

        match path:
            case "/records":
                return self.catalogue.search(query.get("search", ""), int(value("near")))
            case "/record":
                return self.catalogue.open(int(value("number"))).describe()
            case "/window":
                return self.catalogue.open(int(value("number"))).window(value("start_s"), value("seconds"))
            case "/rates":
                return self.catalogue.open(int(value("number"))).rates(value("start_s"))
            case "/worst":
                return self.catalogue.open(int(value("number"))).worst()
        return None


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 60

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        if not _OWN_HOST.fullmatch(" ".join(self.headers.get_all("Host", []))):
            self._refuse(HTTPStatus.FORBIDDEN, "The viewer answers only to 127.0.0.1 and localhost.")
        elif not secrets.compare_digest(query.get("token", "").encode(), self.server.token.encode()):
            self._refuse(HTTPStatus.FORBIDDEN, "Open the whole address that ecgcodec view printed, with its token.")
        elif address.path == "/":
            self._send(HTTPStatus.OK, "text/html", self.server.page)
        else:
            self._answer(address.path, query)

    def _answer(self, path: str, query: dict[str, str]) -> None:
        try:
            answer = self.server.answer(path, query)
        except (EcgcodecError, OSError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST if isinstance(error, UsageError) else HTTPStatus.OK, str(error))
        except Exception as error:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"ecgcodec itself failed ({error!r}).")
            raise
        else:
            if answer is None:
                self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
            else:
                self._send(HTTPStatus.OK, "application/json", to_json(answer, indent=None))

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        self._send(status, "application/json", to_json({"error": safe(message)}))

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        with suppress(ConnectionError):  # The user has moved on.
            self.send_response(status)
            own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
            for name, value in (_HEADERS | own).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Each address holds the token, so none is logged."""
