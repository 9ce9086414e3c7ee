"""Limits the size of a request's address and headers, which Uvicorn's fast parser does not."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.api import problems

MOST_HEAD_BYTES = 65_536


class BoundedHeadProtocol(HttpToolsProtocol):
    _pending_bytes = 0  # since the parser last gave a whole head, or some body

    def data_received(self, data: bytes) -> None:
        self._pending_bytes += len(data)
        super().data_received(data)
        if self._pending_bytes > MOST_HEAD_BYTES and not self.transport.is_closing():
            cause = f"the address and headers are over the limit of {MOST_HEAD_BYTES} bytes"
            reply = problems.reply(431, cause, headers={"Connection": "close"})
            lines = [b"HTTP/1.1 431 Request Header Fields Too Large", *map(b": ".join, reply.raw_headers)]
            self.transport.write(b"\r\n".join([*lines, b"", reply.body]))
            self.transport.close()

    def on_headers_complete(self) -> None:
        self._pending_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._pending_bytes = 0
        super().on_body(body)
