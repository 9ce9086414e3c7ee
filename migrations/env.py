"""Alembic's entry point. The service passes its connection, and `alembic` uses HEATPOOL_DATABASE_URL."""

import os

from alembic import context
from sqlalchemy import Connection

from app.store.database import Database
from app.store.tables import metadata


def is_declared(name: str | None, kind: str, _parents: object) -> bool:
    """Partitions are made as readings arrive, and belong to no migration."""
    return not (kind == "table" and name is not None and name.startswith("measurements_"))


def run(db: Connection) -> None:
    context.configure(connection=db, target_metadata=metadata, include_name=is_declared)
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with Database(os.environ.get("HEATPOOL_DATABASE_URL", "")).transaction() as connection:
        run(connection)
