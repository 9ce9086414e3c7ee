from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from alembic import command
from sqlalchemy import inspect, text

from app.core.errors import ConflictError
from app.store import measurements
from app.store.database import Database
from app.store.migrate import alembic_config, migrate


def test_migrations_match_the_tables_even_once_partitions_exist(database):
    with database.transaction() as db:
        measurements.add(db, measurements.Batch(np.array([1]), np.array([10**9]), {"power_kw": np.ones(1)}))
        command.check(alembic_config(db))  # raises on any difference
        assert db.scalar(text("SELECT relkind FROM pg_class WHERE relname = 'measurements'")) == "p"


def test_processes_that_start_together_take_turns(database_url, serve):
    processes = [serve(HEATPOOL_DATABASE_URL=database_url) for _ in range(2)]
    with ThreadPoolExecutor() as threads:
        for api in threads.map(lambda process: process.api(), processes):
            assert len(api.ok("GET", "/v1/keys")["items"]) == 1


def test_a_downgrade_removes_every_table(database):
    with database.transaction() as db:
        command.downgrade(alembic_config(db), "base")
        assert inspect(db).get_table_names() == ["alembic_version"]


def test_a_database_from_a_newer_release_is_refused(database):
    with database.transaction() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConflictError, match="newer release"):
        migrate(database)


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg", "postgresql+psycopg2"])
def test_usual_url_schemes_connect(postgres_url, scheme):
    database = Database(postgres_url.replace("postgresql", scheme, 1))
    with database.transaction() as db:
        assert db.scalar(text("SELECT 7")) == 7
    database.close()
