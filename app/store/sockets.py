"""The sockets of a process's connections, so that one thread can end another's wait for a frozen database."""

import socket
import threading
from contextlib import suppress

from psycopg.pq import ConnStatus
from psycopg.pq.abc import PGconn


class Sockets:
    """It keeps a duplicate of each, since the number of one that its owner closes is soon another's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._duplicates: dict[PGconn, socket.socket] = {}
        self.in_transaction: set[PGconn] = set()

    def add(self, connection: PGconn) -> None:
        self.forget_closed()
        with self._lock:
            self._duplicates[connection] = socket.socket(fileno=socket.dup(connection.socket))

    def cut(self, *, spare_transactions: bool = False) -> None:
        """Whoever uses such a connection, now or later, finds it lost."""
        with self._lock:
            for connection, duplicate in self._duplicates.items():
                if not (spare_transactions and connection in self.in_transaction):
                    with suppress(OSError):
                        duplicate.shutdown(socket.SHUT_RDWR)

    def forget_closed(self) -> None:
        with self._lock:
            for connection in [each for each in self._duplicates if each.status == ConnStatus.BAD]:
                self._duplicates.pop(connection).close()
