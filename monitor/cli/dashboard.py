"""`hazmon dashboard`: a Grafana dashboard for one model."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from adapters.model_file import load_model
from dashboards.grafana.boards import SOURCES
from dashboards.grafana.for_model import board_for
from dashboards.grafana.render import render
from models.errors import HazmonError, excerpt, suggest
from monitor.cli.common import JsonFlag, ModelArgument


def command(
    model: ModelArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Instead of standard output.")
    ] = None,
    datasource: Annotated[
        str, typer.Option("--datasource", "--source", metavar="KIND", help="prometheus or influxdb.")
    ] = "prometheus",
    as_json: JsonFlag = False,
) -> None:
    """Write a Grafana dashboard for a model, as JSON to import or to provision."""
    source = next((known for known in SOURCES if known == datasource.lower()), None)
    if source is None:
        raise HazmonError(f"--datasource {excerpt(datasource)} is not known.{suggest(datasource, SOURCES)}")
    text = render(board_for(load_model(model)), source).encode()
    to_file = output is not None and str(output) != "-"
    if output and to_file:
        try:
            output.write_bytes(text)
        except OSError as error:
            raise HazmonError(f"{output}: cannot write it: {error.strerror}.") from None
    if as_json or not to_file:
        sys.stdout.buffer.write(text)
