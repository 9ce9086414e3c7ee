"""A release's folder: its files, and its database."""

import json
import lzma
import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psycopg

from tests.support.postgres import new_database

RELEASES = sorted(folder for folder in Path(__file__).parent.glob("v*") if folder.is_dir())
KINDS = ("relay", "sg-ready", "water-heater", "mixed")  # each is also the id of its pool
_COPY = re.compile(r"^(COPY [^\n]* FROM stdin;)\n(.*?)^\\\.\n", re.MULTILINE | re.DOTALL)


def write(folder, name, text):
    (folder / f"{name}.xz").write_bytes(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))


def read(folder, name):
    return lzma.decompress((folder / f"{name}.xz").read_bytes()).decode()


@cache
def recorded(folder, name):
    return json.loads(read(folder, f"{name}.json"))


@contextmanager
def restored(postgres_url, folder):
    """Give the URL of a new database that holds the release's dump, not yet migrated."""
    with new_database(postgres_url) as url:
        with psycopg.connect(url) as db:
            *parts, last = _COPY.split(read(folder, "database.sql"))
            for statements, copy, rows in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
                db.execute(statements)
                with db.cursor().copy(copy) as stream:
                    stream.write(rows)
            db.execute(last)
        yield url
