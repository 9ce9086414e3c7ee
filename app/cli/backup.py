"""`heatpool backup` and `heatpool restore`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.core.errors import InvalidInputError

if TYPE_CHECKING:
    from app.service.runtime.config import ServiceConfig

DataDir = Annotated[
    Path | None, typer.Option(help="The embedded database's folder.", show_default="heatpool-data")
]


def backup(file: Annotated[Path, typer.Argument(help="A new file.")], data_dir: DataDir = None) -> None:
    """Write the whole database to a file. The service may go on running."""
    from app.service.runtime import databases

    databases.back_up(_prepare(data_dir), file)
    print(f"Backed up to {file} ({file.stat().st_size:,} bytes)")


def restore(
    file: Annotated[Path, typer.Argument(help="A file from heatpool backup.")], data_dir: DataDir = None
) -> None:
    """Fill a new data folder, or the empty database in HEATPOOL_DATABASE_URL, from a backup."""
    from app.service.runtime import databases

    databases.restore(_prepare(data_dir), file)
    print(f"Restored {file}; heatpool serve can now use this database")


def _prepare(data_dir: Path | None) -> "ServiceConfig":
    from app.service.runtime.config import load_config

    config = load_config(data_dir=data_dir)
    if data_dir is not None and config.database_url is not None:
        raise InvalidInputError("--data-dir and HEATPOOL_DATABASE_URL name two databases; leave one out")
    # Unwind, so that no partial file and no embedded server is left.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    return config
