"""Opening the configured database, and backing it up and restoring it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from app.core.errors import ConflictError, NotFoundError
from app.service.runtime.config import ServiceConfig
from app.store.database import Database


@contextmanager
def open_database(config: ServiceConfig, connections: int = 1, reserved: int = 0) -> Iterator[Database]:
    """Give the database once it answers. An embedded one is shared with any process that runs it."""
    with ExitStack() as stack:
        database = Database(
            _url(config, stack),
            connections=connections,
            reserved=reserved,
            abandoned_transaction_s=config.abandoned_transaction_s,
        )
        stack.callback(database.close)
        database.wait_until_ready(config.database_wait_s)
        yield database


def back_up(config: ServiceConfig, path: Path) -> None:
    from app.store import dumps

    if os.path.lexists(path):
        raise ConflictError(f"{path} exists, and a backup never overwrites; name a new file")
    if config.database_url is None and not os.path.lexists(config.data_dir.expanduser() / "postgres"):
        raise NotFoundError(f"{config.data_dir} holds no database; give --data-dir, or HEATPOOL_DATABASE_URL")
    with open_database(config) as database:
        dumps.dump(database, path)


def restore(config: ServiceConfig, path: Path) -> None:
    from app.store import dumps

    dumps.check_is_archive(path)
    with open_database(config) as database:
        dumps.restore(database, path)


def _url(config: ServiceConfig, stack: ExitStack) -> str:
    if config.database_url is not None:
        return config.database_url.get_secret_value()
    from app.store.embedded import embedded_postgres  # needs POSIX, which a database of one's own does not

    return stack.enter_context(embedded_postgres(config.data_dir))
