"""The whole database as one file, by a pg_dump and a pg_restore that fit the server."""

import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import IO, NamedTuple

from psycopg.conninfo import make_conninfo
from sqlalchemy import Connection, text

from app.core.errors import ConflictError, InvalidInputError, UnavailableError
from app.store.database import Database
from app.store.postgres_builds import BIN_VARIABLE, clients_for

_MAGIC = b"PGDMP"
_OURS = re.compile(r"TABLE DATA \S+ pool_states\b")
_HAS_TABLES = text("SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema())")
_CAUSE_CHARACTERS = 400


class _Ended(NamedTuple):
    output: str
    failure: str | None


def dump(database: Database, path: Path) -> None:
    """Write one snapshot, while the service goes on. `path` appears only when it is whole and on disk."""
    with database.transaction() as db:
        if db.scalar(text("SELECT to_regclass('pool_states')")) is None:
            raise ConflictError(
                "the database holds none of heatpool's tables, so there is nothing to back up"
            )
        programs = _programs(db, "pg_dump")
    try:
        # Only its owner may read it: it holds every home's readings.
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix="heatpool-", suffix=".partial") as partial:
            failures = []
            for program in programs:
                partial.seek(0)
                partial.truncate()
                if not (failure := _run(database, program, "--format=custom", stdout=partial).failure):
                    os.fsync(partial.fileno())
                    return _publish(Path(partial.name), path)
                failures.append(failure)
    except OSError as error:
        raise UnavailableError(f"cannot write {path}: {error.strerror}") from None
    raise UnavailableError(f"no backup was made: {failures[0]}")


def check_is_archive(path: Path) -> None:
    try:
        with path.open("rb") as archive:
            start = archive.read(len(_MAGIC))
    except OSError as error:
        raise InvalidInputError(f"cannot read {path}: {error.strerror}") from None
    if start != _MAGIC:
        raise InvalidInputError(
            f"{path} was not made by heatpool backup; if it is compressed, unpack it first"
        )


def restore(database: Database, path: Path) -> None:
    """Fill an empty database in one transaction. A service that starts meanwhile waits for it."""
    options = ("--single-transaction", "--no-owner", "--no-privileges", "--no-comments", "--no-tablespaces")
    with database.exclusive("migration") as db:
        if db.scalar(_HAS_TABLES):
            raise ConflictError(
                "the database already has tables, and a restore never overwrites any; "
                "name a new --data-dir, or an empty database in HEATPOOL_DATABASE_URL"
            )
        failures: list[str] = []
        for program in _programs(db, "pg_restore"):
            listed = _run(None, program, "--list", str(path.absolute()))
            if listed.failure:  # an archive of a newer version needs a newer program
                failures.append(listed.failure)
            elif not _OURS.search(listed.output):
                raise InvalidInputError(f"{path} is a dump of a database that is not heatpool's")
            elif failure := _run(database, program, *options, str(path.absolute())).failure:
                failures.insert(0, failure)  # it says more than one of listing
            else:
                db.execute(text("ANALYZE"))  # a dump holds no statistics
                return
    raise UnavailableError(f"nothing was restored from {path}: {failures[0]}")


def _programs(db: Connection, name: str) -> list[Path]:
    """There may be several to try, since the bundled ones cannot speak TLS."""
    major = int(db.scalar(text("SHOW server_version_num"))) // 10_000
    if programs := clients_for(name, major):
        return programs
    raise UnavailableError(
        f"the server is PostgreSQL {major}: install a {name} as new, or name its folder in {BIN_VARIABLE}"
    )


def _run(database: Database | None, program: Path, *options: str, stdout: IO[bytes] | None = None) -> _Ended:
    """The password goes in the environment, since every local user can read a process's arguments."""
    environment = dict(os.environ)
    if database is not None:
        settings = database.connection_settings
        if "sslpassword" in settings:
            raise InvalidInputError(
                "move sslpassword from HEATPOOL_DATABASE_URL to a connection service file"
            )
        if password := settings.pop("password", None):
            environment["PGPASSWORD"] = password
        options = ("--no-password", f"--dbname={make_conninfo(**settings)}", *options)
    ended = subprocess.run(
        [program, *options],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=stdout or subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
    )
    if ended.returncode == 0:
        return _Ended(ended.stdout or "", None)
    cause = ended.stderr.strip().partition("\n")[0] or f"{program.name} ended with status {ended.returncode}"
    return _Ended("", cause[:_CAUSE_CHARACTERS])


def _publish(partial: Path, path: Path) -> None:
    path.touch(0o600, exist_ok=False)  # fails rather than replace a file that came meanwhile
    partial.replace(path)
    partial.touch()  # for its context to remove
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
