"""The demo's service. It serves on a socket that it inherits, until its standard input closes.

The input closes however the demo ends, so even a demo that is killed leaves no service behind.
"""

import os
import socket
import sys
import threading

from app.server import Server
from app.service.monitoring import logs
from app.service.runtime.config import load_config
from app.service.runtime.lifecycle import open_service


def main() -> None:
    logs.configure(config := load_config())
    with socket.socket(fileno=int(sys.argv[1])) as listener, open_service(config) as service:
        server = Server(service)

        def stop_when_input_closes() -> None:
            os.read(sys.stdin.fileno(), 1)
            service.stopping.set()
            server.should_exit = True

        threading.Thread(target=stop_when_input_closes, daemon=True).start()
        server.run(sockets=[listener])


if __name__ == "__main__":
    main()
