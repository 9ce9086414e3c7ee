from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from alembic import command
from sqlalchemy import inspect, text

from app.core.errors import ConflictError
from app.store import measurements
from app.store.database import Database
from app.store.migrate import alembic_config, migrate
from tests.support.pools import START_S, at, hourly


def test_migrations_match_the_tables_even_once_partitions_exist(database):
    with database.transaction() as db:
        measurements.add(db, measurements.Batch(np.array([1]), np.array([10**9]), {"power_kw": np.ones(1)}))
        command.check(alembic_config(db))  # raises on any difference
        assert db.scalar(text("SELECT relkind FROM pg_class WHERE relname = 'measurements'")) == "p"


def test_a_database_at_the_first_migration_upgrades_whole(database_url, start_service):
    database = Database(database_url)
    with database.transaction() as db:
        command.upgrade(alembic_config(db), "0001")
        db.exec_driver_sql(f"""
            INSERT INTO pools (id, zone, kind, settings, version, device_count, created_s)
            VALUES ('north', 'DK1', 'relay', '{{}}', 1, 1, 0);
            INSERT INTO pool_states (pool_id) VALUES ('north');
            INSERT INTO devices (id, pool_id, rated_kw, min_c, target_c, max_c, enrolled_s)
            VALUES ('a', 'north', 4, 19.5, 21.5, 23.5, 0);
            INSERT INTO plans VALUES ('north', {START_S - 900}, 4, 4);
            INSERT INTO rollups VALUES ('north', {START_S - 900}, '{{1, 1, 1}}');
            INSERT INTO ledger (pool_id, start_s, energy_mwh, day_ahead_eur, tariff_eur)
            VALUES ('north', {START_S - 900}, 0.001, 0.1, 0);
        """)
    database.close()
    api, days = start_service(), {"from": "2024-01-15", "to": "2024-01-16"}
    with api.service.transaction() as db:
        command.check(alembic_config(db))
    assert api.ok("GET", "/v1/pools/north/settlement", **days)["cost_eur"] == 0.1
    api.ok("PATCH", "/v1/pools/north", {"settings": {"tariff": [{"eur_mwh": 100}]}})
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 0, price_eur_mwh=200.0))
    assert api.move_clock(at(5))["jobs_run"] == 4
    settled = api.ok("GET", "/v1/pools/north/settlement", **days)
    assert (settled["cost_eur"], settled["tariff_eur"]) == (pytest.approx(0.2), 0)


def test_devices_and_fits_from_before_sg_ready_keep_their_meaning(database_url, start_service):
    database = Database(database_url)
    with database.transaction() as db:
        command.upgrade(alembic_config(db), "0003")
        db.exec_driver_sql("""
            INSERT INTO pools (id, zone, kind, settings, version, device_count, created_s)
            VALUES ('north', 'DK1', 'relay', '{}', 1, 1, 0);
            INSERT INTO pool_states (pool_id) VALUES ('north');
            INSERT INTO devices (id, pool_id, rated_kw, min_c, target_c, max_c, enrolled_s)
            VALUES ('a', 'north', 4, 19.5, 21.5, 23.5, 0);
            INSERT INTO fits (pool_id, fitted_s, parameters, holdout_rmse_k, in_use_rmse_k, hours, accepted)
            VALUES ('north', 0, '{}', 0.3, 0.1, 48, false);
        """)
    database.close()
    api = start_service()
    assert api.ok("GET", "/v1/devices/a")["sg_ready_version"] is None
    assert api.ok("POST", "/v1/pools/north/devices", [{"id": "a", "rated_kw": 4}])["unchanged"] == 1
    assert api.ok("GET", "/v1/pools/north/model")["fits"] == [
        {
            "fitted_at": "1970-01-01T00:00:00Z",
            "accepted": False,
            "hours": 48,
            "holdout_rmse_k": 0.3,
            "in_use_rmse_k": 0.1,
            "parameters": {},
        }
    ]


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
