"""A token endpoint for client credentials, after RFC 6749, whose unsigned tokens Kafka's own validator takes."""

import json
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

CLIENT_ID, SECRET = "root", "p@ss: wörd"


def unsigned_token(seconds=600):
    claims = {"sub": CLIENT_ID, "iat": time.time() - 1, "exp": time.time() + seconds}
    parts = (
        urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")
        for part in ({"alg": "none"}, claims)
    )
    return "{}.{}.".format(*parts)


def expired_token():
    return unsigned_token(-0.5)


class Provider:
    def token(self):
        return unsigned_token()


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}/token"
        self.forms, self.is_down, self.expires_in = [], False, 600

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode().split(":")
        self.server.forms.append(form)
        if self.server.is_down:
            self._answer(503, {})
        elif list(map(unquote_plus, login)) != [CLIENT_ID, SECRET]:
            self._answer(401, {"error": "invalid_client"})
        else:
            token = {
                "access_token": unsigned_token(),
                "token_type": "Bearer",
                "expires_in": self.server.expires_in,
            }
            self._answer(200, token)

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
