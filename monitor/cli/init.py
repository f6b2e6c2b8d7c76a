"""`hazmon init`"""

import json
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from adapters.model_file import load_model, pack_path
from models.errors import HazmonError
from models.model import Model
from monitor.cli.common import JsonFlag, print_json

_STARTER = Path(str(files("monitor") / "starter"))


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Made if need be.")] = Path(),
    pack: Annotated[str | None, typer.Option(metavar="NAME", help="Copy this pack as the model.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented site file and model to start from. Nothing is overwritten."""
    source = pack_path(pack) if pack else _STARTER / "pump.yaml"
    model = load_model(source)
    site = (_STARTER / "site.yaml").read_text(encoding="utf-8").replace("@MODEL@", model.name)
    site_path, model_path = folder / "site.yaml", folder / source.name
    texts = {model_path: source.read_text(encoding="utf-8")}
    # A pack can be added beside a site that is there already.
    if not (pack and site_path.exists()):
        texts[site_path] = site.replace("@SIGNAL@", next(iter(model.signals), "signal"))
    _write(folder, texts)
    if as_json:
        print_json({"files": [str(path) for path in texts]})
    elif site_path not in texts:
        print(f"Wrote {model_path}. Add {source.name} to the models in {site_path} to run it.")
    else:
        print(
            f"Wrote {site_path} and {model_path}. Start the daemon:\n\n  hazmon run {shlex.quote(str(site_path))}\n"
        )
        print("Then open http://127.0.0.1:8640 and send a reading:\n")
        print("  curl http://127.0.0.1:8640/api/v1/readings -H 'Content-Type: application/json' \\")
        print(f"    -d {shlex.quote(json.dumps([_first_reading(model)]))}")


def _write(folder: Path, texts: dict[Path, str]) -> None:
    try:
        if taken := [path for path in texts if path.exists()]:
            raise HazmonError(f"{taken[0]} exists already. Move it away, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise HazmonError(f"{error.filename}: cannot write there: {error.strerror}.") from None


def _first_reading(model: Model) -> dict[str, object]:
    values = next((reading.values for case in model.tests for reading in case.readings), {})
    return {"model": model.name, "asset": "A1", **values}
