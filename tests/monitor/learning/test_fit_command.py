"""`hazmon fit` as a user runs it: from a simulated log to a file that the other commands take."""

import json
import re

import pytest

from tests.support import hazmon

MODEL = """# The plant's bearings.
version: 1
name: bearing
parameters:
  wear: 0.05   # an hour
signals:
  vibration: {stale_after: 1d}
indicators:
  health:
    markov:
      states: {good: {}, worn: {class: hazardous}}
      transitions:
        - {from: good, to: worn, rate: wear}
        - {from: worn, to: good, rate: 0.2}   # by the night shift
      evidence:
        vibration:
          good: {normal: {mean: 2, sd: 0.5}}
          worn: {normal: {mean: 4, sd: 0.9}}
alarms:
  worn: {when: health.p_worn > 0.5}
"""
TRUE = {"wear": 0.05, "worn->good": 0.2, "vibration.good.sd": 0.5, "vibration.worn.mean": 4}
GUESS = MODEL.replace("0.05", "0.7").replace("rate: 0.2", "rate: 0.01").replace("mean: 4", "mean: 9")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "true.yaml").write_text(MODEL)
    (folder / "guess.yaml").write_text(GUESS)
    flags = ["--assets", 8, "--duration", "20d", "--every", "1h", "--irregular", "--seed", 1]
    hazmon("simulate", "true.yaml", "--log", "log.csv", *flags, cwd=folder)
    return folder


def fit(folder, *flags, **options):
    return hazmon("fit", "guess.yaml", "log.csv", *flags, cwd=folder, **options)


@pytest.mark.parametrize("truth", [[], ["--truth", "state"]])
def test_two_commands_lead_from_a_simulated_log_to_its_numbers_and_a_detection_rate(folder, truth):
    found = json.loads(fit(folder, "-o", "out.yaml", "--json", "--level", 0.999, *truth).stdout)
    assert (found["converged"], found["assets"], found["warnings"]) == (True, 8, [])
    for name, value in TRUE.items():
        assert (
            value / 2 < found["estimates"][name]["low"] < value < found["estimates"][name]["high"] < value * 2
        )

    flags = ["--alarm", "worn", "--truth", "state", "--positive", "worn", "--json"]
    true, fitted = (
        json.loads(hazmon("backtest", name, "log.csv", *flags, cwd=folder).stdout)
        for name in ("true.yaml", "out.yaml")
    )
    assert fitted["f1"] == pytest.approx(true["f1"], abs=0.01)
    assert fitted["f1"] > fitted["threshold"]["f1"]


def test_the_file_changes_in_its_free_numbers_alone_and_can_be_fitted_in_place(folder):
    shown = fit(folder, "-o", "kept.yaml", "--fix", "worn:good").stdout
    assert re.search(r"worn->good .* held: --fix holds it", shown)
    hazmon("fit", "kept.yaml", "log.csv", "-o", "kept.yaml", "--only", "wear", cwd=folder)
    stamp, rest = (folder / "kept.yaml").read_text().split("\n", 1)
    assert stamp.startswith("# Fitted by hazmon: health, to ")
    assert re.sub(r"[\d.]+", "", rest) == re.sub(r"[\d.]+", "", GUESS)
    assert "rate: 0.01}" in rest
    assert "wear: 0.7" not in rest


def test_a_fit_that_is_cut_short_says_so_everywhere(folder):
    done = fit(folder, "-o", "short.yaml", "--max-iterations", 1, "--json")
    assert json.loads(done.stdout)["converged"] is False
    assert "did not converge" in done.stderr
    assert "did not converge" in (folder / "short.yaml").read_text().splitlines()[0]


def test_a_number_that_the_log_cannot_show_is_named(folder):
    (folder / "calm.csv").write_text(
        "time,vibration,state\n" + "".join(f"{n},{n % 3},good\n" for n in range(50))
    )
    done = hazmon("fit", "guess.yaml", "calm.csv", "--time-unit", "h", "--truth", "state", cwd=folder)
    assert re.search("cannot identify .*vibration.worn.mean", done.stderr)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--fix", "waer"], "--fix: health has no number 'waer'. Did you mean wear?"),
        (["--truth", "asset"], "'A1', first seen for asset 'A1', is not a state of the model"),
        (["-o", "log.csv"], "log.csv is being read"),
        (["-o", "nowhere/m.yaml"], "name a file in a folder that exists"),
        (["--level", "95"], "--level 95: give a confidence from 0.5"),
    ],
)
def test_a_bad_request_names_its_flag_and_cause(folder, flags, message):
    assert message in fit(folder, *flags, status=2).stderr
