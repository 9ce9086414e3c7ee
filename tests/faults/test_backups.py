"""What backup and restore refuse. test_a_bad_day.py runs the commands on a service that has lived."""

import subprocess

import pytest
from sqlalchemy import make_url

from app.core.errors import HeatpoolError
from app.service.runtime import databases
from app.service.runtime.config import load_config
from app.store.database import Database
from app.store.embedded import embedded_postgres
from app.store.migrate import migrate
from app.store.postgres_builds import clients_for
from tests.support.faults import columns_of, contents
from tests.support.postgres import administer, new_database, scratch_folder


@pytest.fixture(scope="module")
def source(postgres_url):
    """The URL of a database, and its backup."""
    with new_database(postgres_url) as url, scratch_folder() as folder:
        database = Database(url)
        migrate(database)
        database.close()
        administer(url, "INSERT INTO prices SELECT 'DK1', n, random() FROM generate_series(1, 20000) AS n")
        databases.back_up(load_config(database_url=url), folder / "-a 'name' æ.dump")
        (file,) = folder.iterdir()
        yield url, file


def test_a_private_backup_of_a_server_restores_into_a_new_data_folder(source, data_dir):
    url, file = source
    assert file.stat().st_mode & 0o777 == 0o600
    with embedded_postgres(data_dir) as restored_url:
        databases.restore(load_config(data_dir=data_dir), file)
        assert contents(restored_url) == contents(url)


def test_nothing_is_overwritten(source):
    url, file = source
    config, before = load_config(database_url=url), (contents(url), file.read_bytes())
    with pytest.raises(HeatpoolError, match="never overwrites; name a new file"):
        databases.back_up(config, file)
    with pytest.raises(HeatpoolError, match="already has tables"):
        databases.restore(config, file)
    assert (contents(url), file.read_bytes()) == before


def test_a_damaged_backup_restores_nothing(source, database_url, tmp_path):
    whole, damaged = source[1].read_bytes(), tmp_path / "damaged"
    middle = len(whole) * 2 // 3
    for content, cause in (
        (whole[:middle], "nothing was restored"),
        (whole[:middle] + bytes(50) + whole[middle + 50 :], "nothing was restored"),
        (b"DROP TABLE pools;", "not made by heatpool backup"),
    ):
        damaged.write_bytes(content)
        with pytest.raises(HeatpoolError, match=cause):
            databases.restore(load_config(database_url=database_url), damaged)
        assert columns_of(database_url) == {}


def test_the_wrong_place_is_not_backed_up_as_if_it_were_empty(source, database_url, tmp_path):
    for options, file, cause in (
        ({"data_dir": tmp_path / "mistyped"}, "new", "holds no database"),
        ({"database_url": database_url}, "new", "none of heatpool's tables"),
        ({"database_url": source[0]}, "no folder/new", "cannot write"),
    ):
        with pytest.raises(HeatpoolError, match=cause):
            databases.back_up(load_config(**options), tmp_path / file)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("in_query", [False, True])
def test_a_failure_leaves_no_file_and_the_password_is_in_no_argument_or_error(
    source, tmp_path, monkeypatch, in_query
):
    password, role, calls, run = "hunter2 @'/%", f"stranger_{in_query:d}", [], subprocess.run
    administer(source[0], f"CREATE ROLE {role} LOGIN")  # who may read no table
    url = make_url(source[0]).set(username=role)
    url = url.update_query_dict({"password": password}) if in_query else url.set(password=password)
    monkeypatch.setattr(
        subprocess, "run", lambda *call, **more: calls.append((call, more)) or run(*call, **more)
    )
    with pytest.raises(HeatpoolError, match=r"no backup was made.*permission denied") as raised:
        databases.back_up(
            load_config(database_url=url.render_as_string(hide_password=False)), tmp_path / "new"
        )
    assert "hunter2" not in f"{raised.value} {[call for call, _ in calls]}"
    assert calls[-1][1]["env"]["PGPASSWORD"] == password
    assert list(tmp_path.iterdir()) == []


def test_the_server_s_own_version_goes_first_and_no_older_one_is_tried():
    for major in (16, 18):
        reply = subprocess.run(
            [clients_for("pg_dump", major)[0], "--version"], capture_output=True, text=True
        )
        assert f") {major}." in reply.stdout
    assert clients_for("pg_dump", 99) == []
