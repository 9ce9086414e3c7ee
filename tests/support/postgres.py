"""Real PostgreSQL: one server for the run, and a database for each test."""

import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url


@contextmanager
def scratch_folder():
    """Not `tmp_path`: as root PostgreSQL runs as another user, whom pytest keeps out of its folders."""
    with tempfile.TemporaryDirectory(prefix="heatpool-test-") as folder:
        yield Path(folder)


def fake_build(folder, version):
    """Return a bin folder whose `initdb` describes itself as the real one does, and whose server fails."""
    folder.mkdir(parents=True)
    (folder / "postgres.bki").touch()
    scripts = {
        "initdb": f'printf "VERSION={version}\\nPOSTGRES_BKI=${{0%/*}}/postgres.bki\\n" >&2',
        "postgres": "echo this server refuses >&2; exit 1",
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    for path in (folder.parent, folder, *folder.iterdir()):
        path.chmod(0o755)
    return folder


def administer(postgres_url, statement):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(statement)


@contextmanager
def new_database(postgres_url):
    name = f"test_{uuid.uuid4().hex}"
    administer(postgres_url, f"CREATE DATABASE {name}")
    try:
        yield make_url(postgres_url).set(database=name).render_as_string(hide_password=False)
    finally:
        administer(postgres_url, f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def postgres_url():
    from app.store.embedded import embedded_postgres

    with scratch_folder() as folder, embedded_postgres(folder) as url:
        for durability in ("fsync", "synchronous_commit", "full_page_writes"):
            administer(url, f"ALTER SYSTEM SET {durability} = off")
        administer(url, "SELECT pg_reload_conf()")
        yield url


@pytest.fixture
def database_url(postgres_url):
    """The URL of an empty database."""
    with new_database(postgres_url) as url:
        yield url


@pytest.fixture
def database(database_url):
    """A migrated `Database`."""
    from app.store.database import Database
    from app.store.migrate import migrate

    database = Database(database_url)
    migrate(database)
    yield database
    database.close()


@pytest.fixture
def data_dir():
    """An empty folder that can hold an embedded database."""
    with scratch_folder() as folder:
        yield folder
