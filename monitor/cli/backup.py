"""`hazmon backup`: a copy of the store, which may be in use."""

import os
from pathlib import Path
from typing import Annotated

import typer

from adapters.store.database import StoreError, copy_store
from adapters.store.folder import STORE_NAME, in_use
from models.errors import HazmonError
from monitor.cli.common import JsonFlag, print_json
from monitor.site.environment import data_dir_of

_TARGET = "The file to write, or a folder to write hazmon.db in. That folder can serve as a data_dir."


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="A site file, or its data_dir.")],
    target: Annotated[str | None, typer.Argument(metavar="TARGET", help=_TARGET)] = None,
    output: Annotated[str | None, typer.Option("--output", "-o", help="The same as TARGET.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy a store, even while its daemon runs.

    To restore: stop the daemon, delete hazmon.db* from data_dir, and put the copy there as hazmon.db.
    """
    given = target or output
    if not given or (target and output):
        raise HazmonError("Give one place for the copy: hazmon backup SITE FILE.")
    source = (site if site.is_dir() else data_dir_of(site)) / STORE_NAME
    if not source.is_file():
        raise HazmonError(f"{source}: there is no store. The daemon makes it when it first runs.")
    copy = Path(given) / STORE_NAME if given.endswith(os.sep) or Path(given).is_dir() else Path(given)
    is_live = copy.name in (STORE_NAME, f"{STORE_NAME}-wal") and in_use(copy.parent)
    if is_live or copy.resolve() in (site.resolve(), source.resolve()):
        raise HazmonError(f"{copy}: the copy would overwrite a file that is in use. Choose another place.")
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        events = copy_store(source, copy)
    except (StoreError, OSError) as error:
        raise HazmonError(f"Cannot copy {source} to {copy}: {error}.") from None
    if as_json:
        print_json({"backup": str(copy), "bytes": copy.stat().st_size, "events": events})
    else:
        print(f"Copied {source} to {copy}: {events:,} events, {copy.stat().st_size:,} bytes.")
