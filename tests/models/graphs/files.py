"""Small model files around one `markov` block, which is named `g`."""

import json

import yaml

from adapters.model_file import model_of
from adapters.yaml_file import parse_yaml
from tests.support import hazmon

DUPLEX = {"both": {}, "one": {"class": "degraded"}, "none": {"class": "hazardous"}}
ON_OFF = {"up": {}, "down": {"class": "hazardous"}}


def go(source, target, **keys):
    return {"from": source, "to": target, **keys}


def model_text(states, transitions, top=None, **keys):
    block = {"states": states, "transitions": transitions, **keys}
    document = {"version": 1, "name": "sample", "indicators": {"g": {"markov": block}}, **(top or {})}
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)


def model(*parts, **keys):
    return model_of(parse_yaml(model_text(*parts, **keys), "sample.yaml"))


def model_file(folder, *parts, **keys):
    path = folder / "sample.yaml"
    path.write_text(model_text(*parts, **keys), encoding="utf-8")
    return path


def answer(*arguments):
    """A command's JSON, in which NaN or Infinity is a fault."""

    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(hazmon(*arguments, "--json").stdout, parse_constant=refuse)
