"""Every earlier schema, with a row in each of its tables. tests/store checks what old rows mean."""

import pytest
from alembic import command
from alembic.script import ScriptDirectory

from app.store.database import Database
from app.store.migrate import alembic_config, migrate
from tests.support.faults import columns_of, contents

EARLIER = [script.revision for script in ScriptDirectory.from_config(alembic_config(None)).walk_revisions()][
    1:
]
# One value a type, so that every foreign key finds its row.
VALUES = {
    "text": "'north'",
    "boolean": "true",
    "date": "'2024-01-15'",
    "bytea": "'\\x00ff'",
    "json": "'{\"a\": 0.1}'",
    "jsonb": "'{\"a\": 0.1}'",
    "ARRAY": "'{1, 2}'",
    "double precision": "0.1",
}
COLUMNS = """
    SELECT table_name, array_agg(column_name::text), array_agg(data_type::text)
    FROM information_schema.columns
    WHERE table_schema = 'public' AND table_name <> 'alembic_version' AND is_generated = 'NEVER'
    GROUP BY table_name ORDER BY table_name NOT IN ('pools', 'keys'), table_name <> 'bids'
"""


@pytest.mark.parametrize("revision", sorted(EARLIER))
def test_a_database_upgrades_whole_and_then_matches_the_tables(database_url, revision):
    database = Database(database_url)
    with database.transaction() as db:
        command.upgrade(alembic_config(db), revision)
        tables = db.exec_driver_sql(COLUMNS).all()
        db.exec_driver_sql(
            "CREATE TABLE measurements_0 PARTITION OF measurements FOR VALUES FROM (0) TO (604800)"
        )
        for table, names, kinds in tables:
            columns, values = (
                ", ".join(f'"{name}"' for name in names),
                (VALUES.get(kind, "1") for kind in kinds),
            )
            db.exec_driver_sql(f"INSERT INTO {table} ({columns}) VALUES ({', '.join(values)})")
    columns = columns_of(database_url)
    del columns["alembic_version"]
    before = contents(database_url, columns)
    assert {rows for rows, _ in before.values()} == {1}

    migrate(database)
    assert contents(database_url, columns) == before
    with database.transaction() as db:
        command.check(alembic_config(db))  # raises on any difference
    database.close()
