"""A release's database opens whole on today's code, and gives the replies that it gave."""

import psycopg
import pytest
from psycopg import sql

from tests.release.compare import assert_none, changed_values
from tests.release.replay import reply_to
from tests.release.stored import recorded, restored
from tests.support.service import running_service

COLUMNS = """
    SELECT relname, array_agg(attname::text) FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
        AND relname <> 'alembic_version' AND attnum > 0 AND NOT attisdropped
    GROUP BY relname
"""
# These are worked out anew at each request, so a better method changes them while the data are whole.
FORECASTS = ("/flexoffer", "/price-forecast", "/prediction")


def rows_of(url, columns):
    """Return a digest of each row of each table. Only `columns` count, so a migration may add others."""
    rows = {}
    with psycopg.connect(url) as db:
        for table, names in columns.items():
            listed = sql.SQL(", ").join(map(sql.Identifier, names))
            query = sql.SQL("SELECT md5(ROW({})::text) FROM {}").format(listed, sql.Identifier(table))
            rows[table] = set(db.execute(query))
    return rows


def count_lost(before, after):
    return {table: len(lost) for table, rows in before.items() if (lost := rows - after[table])}


@pytest.fixture(scope="module")
def replies(postgres_url, release):
    with restored(postgres_url, release) as url, running_service(url) as api:
        return {path: reply_to(api, path) for path in recorded(release, "replies")}


def differences(release, replies, is_wanted):
    wanted = {path: reply for path, reply in recorded(release, "replies").items() if is_wanted(path)}
    assert wanted
    return changed_values(wanted, replies)


def test_every_table_keeps_its_rows_when_the_service_migrates_it(postgres_url, release):
    with restored(postgres_url, release) as url:
        with psycopg.connect(url) as db:
            columns = dict(db.execute(COLUMNS))
        before = rows_of(url, columns)
        assert [table for table, rows in before.items() if not rows] == []
        with running_service(url):
            assert count_lost(before, rows_of(url, columns)) == {}

        # The same count notices a row that is gone, and one that is changed.
        with psycopg.connect(url) as db:
            db.execute("DELETE FROM opt_outs")
            db.execute("UPDATE pools SET zone = 'DK2' WHERE id = 'relay'")
        assert count_lost(before, rows_of(url, columns)) == {"opt_outs": len(before["opt_outs"]), "pools": 1}


def test_what_was_stored_is_still_given(release, replies):
    assert_none(differences(release, replies, lambda path: not path.endswith(FORECASTS)))


@pytest.mark.parametrize("route", FORECASTS)
def test_the_same_forecasts_are_made_from_it(release, replies, route):
    assert_none(differences(release, replies, lambda path: path.endswith(route)))


def test_the_fitted_model_is_in_use(release, replies, kind):
    path = f"/v1/pools/{kind}/model"
    fitted, model = recorded(release, "replies")[path]["body"]["in_use"], replies[path]["body"]
    assert fitted["accepted"]
    assert_none(changed_values({"in_use": fitted, "parameters": fitted["parameters"]}, model))
