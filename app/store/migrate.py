"""Brings a database up to the newest migration."""

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from app.core.bundled import bundled_path
from app.core.errors import ConflictError
from app.store.database import Database, first_line, lock


def alembic_config(db: Connection) -> Config:
    config = Config(attributes={"connection": db})
    config.set_main_option("script_location", str(bundled_path("migrations")).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Upgrade in one transaction. Processes that start together take turns."""
    with database.transaction() as db:
        lock(db, "migration")
        try:
            command.upgrade(alembic_config(db), "head")
        except CommandError as error:
            raise ConflictError(f"the database is from a newer release or another program: {error}") from None
        except DBAPIError as error:
            raise ConflictError(f"cannot migrate the database: {first_line(error)}") from None
