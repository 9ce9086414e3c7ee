import os
import signal
import stat
from pathlib import Path

import psycopg
import pytest

from app.core.errors import UnavailableError
from app.store.embedded import embedded_postgres
from tests.support.service import wait_until


def answer(url, query="SELECT 1"):
    try:
        with psycopg.connect(url) as connection:
            return connection.execute(query).fetchone()[0]
    except psycopg.OperationalError:
        return None


def test_a_long_and_odd_folder_keeps_its_data_behind_a_private_socket(data_dir):
    folder = data_dir / ("long" * 30) / "a b,'\"$HOME%s;é"
    with embedded_postgres(folder) as url:
        with psycopg.connect(url) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 42")
        socket_dir = Path(url.partition("host=")[2])
        assert stat.S_IMODE(socket_dir.stat().st_mode) == 0o700
        assert answer(url, "SHOW listen_addresses") == ""
    assert not socket_dir.exists()
    with embedded_postgres(folder) as url:
        assert answer(url, "SELECT * FROM kept") == 42


def test_the_last_user_to_leave_stops_the_server(data_dir):
    with embedded_postgres(data_dir) as url:
        with embedded_postgres(data_dir) as same_url:
            assert same_url == url
        assert answer(url) == 1
    assert not (data_dir / "postgres" / "postmaster.pid").exists()


def test_a_killed_server_is_started_again(data_dir):
    started = "SELECT pg_postmaster_start_time()"
    with embedded_postgres(data_dir) as url:
        first_start = answer(url, started)
        os.kill(int((data_dir / "postgres" / "postmaster.pid").read_text().split()[0]), signal.SIGKILL)
        assert wait_until(lambda: (start := answer(url, started)) != first_start and start) > first_start


def test_a_file_is_no_data_folder(data_dir):
    (data_dir / "file").touch()
    with pytest.raises(UnavailableError, match="data folder"), embedded_postgres(data_dir / "file"):
        pass
