"""A worker's own folder in data_dir. Several workers may share a data_dir, and none needs what it holds."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from adapters.store.folder import STORE_NAME, DataFolder, in_use
from models.errors import HazmonError

_NAME_FILE = "worker.txt"
_FORMAT = "hazmon-worker 1 "


@contextlib.contextmanager
def workspace(data_dir: Path, worker: str) -> Iterator[tuple[DataFolder, str]]:
    """The first free folder, with no copy of the history in it, and the name of the worker that had it last."""
    with contextlib.ExitStack() as stack:
        for number in itertools.count(1):
            path = data_dir / f"worker-{number}"
            try:
                folder = stack.enter_context(DataFolder(path))
                break
            except HazmonError:
                if not in_use(path):
                    raise
        try:
            for file in path.glob(f"{STORE_NAME}*"):
                file.unlink()
            note = path / _NAME_FILE
            previous = note.read_text(errors="replace").removeprefix(_FORMAT).strip() if note.exists() else ""
            note.write_text(f"{_FORMAT}{worker}\n")
        except OSError as error:
            raise HazmonError(f"{path}: data_dir cannot be used: {error.strerror}.") from None
        folder.note_event_id(0)
        yield folder, previous
