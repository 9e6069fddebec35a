"""What each release stored still opens, and what it offered is still there. Never regenerate these files."""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest

import blocks as bk
import sparseid as si


@pytest.fixture(params=sorted((Path(__file__).parent / "released").iterdir()), ids=lambda folder: folder.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


def test_the_diagram_the_checkpoint_and_the_logs_tell_of_one_run(release):
    unbroken = bk.load(release / "diagram.toml").run(seed=1)
    resumed = bk.Simulation.load(release / "run.ckpt").run()
    for name in [*unbroken, "identifier"]:
        np.testing.assert_allclose(resumed[name], unbroken[name], atol=1e-7, err_msg=name)
    table = si.read(release / "log.csv", outputs=["plant"], inputs=["input"])
    for stored in table.y[:, 0], bk.Log.load(release / "streamed")["plant"]:
        np.testing.assert_allclose(stored, unbroken["plant"][:16], atol=1e-12)


def test_the_model_opens_whole(release):
    stored, opened = json.loads((release / "model.json").read_text()), si.load(release / "model.json").to_dict()
    assert all(opened[key] == value for key, value in stored.items() if key != "version")


@pytest.mark.filterwarnings("ignore::blocks.SimulationWarning")
def test_the_study_opens_without_running_again(release, monkeypatch):
    monkeypatch.setattr(bk.Diagram, "run", None)
    study = bk.compare(release / "study.toml", seeds=2, store=release / "study.jsonl", workers=1)
    assert [run["status"] for run in study.runs] == ["completed"] * 2


def test_names_and_arguments_are_still_there_in_their_order(release):
    for name, arguments in json.loads((release / "interface.json").read_text()).items():
        member = pkgutil.resolve_name(name)
        now = list(inspect.signature(member).parameters) if arguments else []
        assert [argument for argument in now if argument in arguments.split()] == arguments.split(), name
