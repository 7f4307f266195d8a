"""Ways to make a real broker slow for one client: a quota, and a proxy on loopback with a narrow link."""

import socket
import threading
import time
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

from kafka.protocol.admin import AlterClientQuotasRequest

from tests.stream.kafka.odd_batches import ask


def set_quota(admin, client_id, name, rate):
    """None lifts it."""
    entry = ([("client-id", client_id)], [(name, float(rate or 0), rate is None)])
    answer = ask(admin, AlterClientQuotasRequest(entries=[entry], validate_only=False))
    assert not answer.entries[0].error_code, answer


class SlowLink(ThreadingTCPServer):
    """An HTTP CONNECT proxy to one broker. All connections share `rate` bytes a second in each direction."""

    daemon_threads = True

    def __init__(self, broker_address, rate, delay=0.0):
        super().__init__(("127.0.0.1", 0), _Tunnel)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.broker_address, self.rate, self.delay = broker_address, rate, delay
        self._free_at, self._lock = {"up": 0.0, "down": 0.0}, threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def carry(self, source, target, direction):
        with suppress(OSError):
            while data := source.recv(max(self.rate // 20, 1)):
                with self._lock:
                    start = max(self._free_at[direction], time.monotonic())
                    sent_at = self._free_at[direction] = start + len(data) / self.rate
                # Only the last piece of a message is delayed, so that the delay does not narrow the link.
                time.sleep(max(sent_at - time.monotonic(), 0) + self.delay * (len(data) < self.rate // 20))
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


class _Tunnel(StreamRequestHandler):
    def handle(self):
        while self.rfile.readline().strip():
            pass
        host, port = self.server.broker_address.split(":")
        with socket.create_connection((host, int(port))) as broker:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(
                target=self.server.carry, args=(broker, self.request, "down"), daemon=True
            ).start()
            self.server.carry(self.request, broker, "up")
