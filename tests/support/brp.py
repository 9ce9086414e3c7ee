"""A BRP's receiving end, on loopback."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    """Keeps each request's headers and body. It replies with `statuses` in turn, and then with `status`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.requests, self.statuses, self.status = [], [], 204
        self.may_reply = threading.Event()
        self.may_reply.set()
        self.trickles_for = None  # a request that holds these bytes gets a reply that never ends
        self.is_closing = threading.Event()

    def messages(self):
        return [json.loads(body) for _, _, body in self.requests]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = self.rfile.read(int(self.headers["content-length"]))
        server.requests.append((self.path, self.headers, body))
        if server.trickles_for and server.trickles_for in body:
            self._trickle()
            return
        server.may_reply.wait()
        self.send_response(server.statuses.pop(0) if server.statuses else server.status)
        self.send_header("location", "/elsewhere")
        self.end_headers()

    def _trickle(self):
        with suppress(ConnectionError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nx-slow: ")
            while not self.server.is_closing.wait(0.02):
                self.wfile.write(b"x")

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        thread = threading.Thread(target=receiver.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield receiver
        finally:
            receiver.may_reply.set()
            receiver.is_closing.set()
            receiver.shutdown()
            thread.join()
