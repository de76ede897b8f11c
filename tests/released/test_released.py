"""Each folder here is what a release stored and offered. Never edit one: see freeze.py."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from support import stored, surface

import hiltest
from hiltest.bench.calibration.deskew import Deskew
from hiltest.bench.calibration.file import Calibration
from hiltest.bench.setup import load_setup
from hiltest.files import load_toml
from hiltest.jobs import load_states
from hiltest.relay import load_relay_settings
from hiltest.settings.profiles import Profile

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/calls.json"))
pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    """A copy, since opening a database may upgrade it."""
    return shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


def read(path):
    return json.loads(path.read_text("utf-8"))


def assert_kept(then, now, where=""):
    """Everything of then is still there. More may have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}.{key} is gone"
            assert_kept(value, now[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(then) == len(now), where
        for index, pair in enumerate(zip(then, now, strict=True)):
            assert_kept(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), where


def in_plain_numbers(table):
    """A settings sheet's miles and "3000:5" are held as kilometres and one number."""
    plain = {}
    for key, value in table.items():
        if isinstance(value, dict):
            value = in_plain_numbers(value)
        elif key == "length_mi":
            key, value = "length_km", value * 1.609344
        elif key.endswith("_ratio") and isinstance(value, str):
            primary, secondary = value.split(":")
            value = float(primary) / float(secondary)
        plain[key] = value
    return plain


def test_this_version_is_frozen():
    assert HERE / hiltest.__version__ in RELEASES


def test_every_public_name_is_listed_and_described():
    page = (HERE.parents[1] / "docs" / "api.md").read_text("utf-8")
    for module, name, value in surface.public_objects():
        assert f"`{module}`" in page
        assert re.search(rf"`{name}\b", page), f"{module}.{name}"
        assert not callable(value) or value.__doc__, f"{module}.{name}"


def test_every_call_still_works(release):
    current = surface.names() | surface.options()
    for name, then in read(release / "calls.json").items():
        assert name in current
        if then:
            now = current[name]
            assert now["positional"][: len(then["positional"])] == then["positional"], name
            assert set(then["keyword"]) <= {*now["positional"], *now["keyword"]}, name
            assert set(now["required"]) <= set(then["required"]), name


def test_every_json_key_is_still_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HILTEST_RESULTS")
    current = surface.json_keys()
    for release in RELEASES:
        for command, keys in read(release / "json-keys.json").items():
            assert not set(keys) - set(current[command]), command


def test_case_bench_and_settings_files_open_whole(release):
    loaders = {
        "cases/*.toml": hiltest.load_case,
        "benches/*.toml": load_setup,
        "served/bench.toml": load_setup,
        "served/bench.calibration.toml": lambda path: load_toml(path, Calibration),
        "relay-settings.toml": load_relay_settings,
    }
    for pattern, load in loaders.items():
        paths = list(release.glob(pattern))
        assert paths
        for path in paths:
            written = in_plain_numbers(tomllib.loads(path.read_text("utf-8")))
            assert_kept(written, load(path).model_dump(mode="json", by_alias=True), path.name)


def test_states_profiles_and_the_deskew_open_whole():
    for release in RELEASES[1:]:
        kinds = {"served/bench.deskew.toml": Deskew, "profiles/own.toml": Profile}
        for name, kind in kinds.items():
            written = tomllib.loads((release / name).read_text("utf-8"))
            assert_kept(written, load_toml(release / name, kind).model_dump(mode="json"), name)
        assert [state.duration_s for state in load_states(release / "states.toml")] == [0.06, 0.03]


def test_the_calibration_still_fits_its_bench(release):
    calibration = load_toml(release / "served/bench.calibration.toml", Calibration)
    setup = load_setup(release / "served/bench.toml")
    if (deskew := release / "served/bench.deskew.toml").exists():
        setup = load_toml(deskew, Deskew).applied_to(setup)
    assert set(calibration.input) == {wire.label for wire in setup.wires()}
    assert calibration.mismatch(setup, calibration.instruments) is None


def test_plans_stand_for_the_same_shots(release):
    plans = read(release / "plans.json")
    assert_kept(plans, {name: stored.plan_content(release / name) for name in plans})


def test_results_open_whole_and_take_more(release, cli):
    then = read(release / "results.json")
    assert_kept(then, stored.results_content(release / "results"))
    for run in then["runs"]:
        assert cli("report", "results", "--run", run["id"])[0] == 0
    assert cli("export", "results", "--csv", "shots.csv")[0] == 0

    more = ("--bench", "model", "--results", "results")
    assert cli("campaign", "plan.toml", "--resume", *more)[0] == 0
    assert cli("shot", "cases/ag-fault.toml", *more)[0] == 0
    *old, new = stored.results_content(release / "results")["shots"]
    assert_kept(then["shots"], old)
    assert new["id"] == len(old) + 1
