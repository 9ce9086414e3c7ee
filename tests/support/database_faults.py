"""Ways for a test's own PostgreSQL to fail."""

from contextlib import contextmanager, suppress

import psutil
from sqlalchemy import make_url

from tests.support.postgres import administer


def _postmaster(data_dir):
    return psutil.Process(int((data_dir / "postgres" / "postmaster.pid").read_text().split()[0]))


@contextmanager
def frozen(data_dir, *, takes_connections=False):
    """Stop the server's processes. If it still takes connections, only those that it has are frozen."""
    postmaster = _postmaster(data_dir)
    postmaster.suspend()
    stopped = [
        each for each in postmaster.children() if not takes_connections or "[local]" in str(each.cmdline())
    ]
    try:
        for process in stopped:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        if takes_connections:
            postmaster.resume()
        yield
    finally:
        for process in (*stopped, postmaster):
            with suppress(psutil.NoSuchProcess):
                process.resume()


@contextmanager
def read_only(url):
    """Sessions that begin in the block stay read-only after it, as with a server that was demoted."""
    name, other_url = make_url(url).database, make_url(url).set(database="postgres").render_as_string(False)
    administer(other_url, f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    administer(
        other_url, f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    try:
        yield
    finally:
        administer(other_url, f"ALTER DATABASE {name} RESET default_transaction_read_only")


@contextmanager
def without_room_for(url, table):
    """A write to the table fails with the error of a full disk."""
    administer(
        url,
        f"""CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER refuse BEFORE INSERT OR UPDATE ON {table} EXECUTE FUNCTION refuse()""",
    )
    try:
        yield
    finally:
        administer(url, "DROP FUNCTION refuse CASCADE")


@contextmanager
def without_new_files(data_dir):
    folder = data_dir / "postgres" / "base" / "pgsql_tmp"
    folder.chmod(0o500)
    try:
        yield
    finally:
        folder.chmod(0o700)
