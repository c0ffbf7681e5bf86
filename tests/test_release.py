"""Programs written against a release keep working, and the surveys that it stored carry on."""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import interface
import numpy as np
import pytest

RELEASES = sorted((Path(__file__).parent / "data" / "releases").iterdir())
SURVEYS = [f"{grid}-{kind}" for grid in ("ring", "healpix") for kind in ("plain", "calibrated")]
SURVEYS += ["chime-filtered", "chime-gaussian"]  # from format 2 on
STORED = [(r, name) for r in RELEASES for name in SURVEYS[: 4 if r.name == "fb3b035" else None]]
each_survey = pytest.mark.parametrize(
    ("release", "name"), STORED, indirect=["release"], ids=lambda x: getattr(x, "name", x)
)
INLINE = ("--workers", 0)
FIRM = 85
"""In ln Λ. The CHIME maps that were searched with a Gaussian beam have false peaks below it."""


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def pinned(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    with tarfile.open(release / "surveys.tar.xz") as archive:
        archive.extractall(home := tmp_path_factory.mktemp("release"), filter="data")
    return home


def losses(old, new, where="", *, rel=0.0, unless=()):
    """Each place where ``new`` lacks or changes something of ``old``. It may add keys."""
    more = {"rel": rel, "unless": unless}
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() - new.keys():
            yield f"{where}.{key} is gone"
        for key in old.keys() & new.keys() - set(unless):
            yield from losses(old[key], new[key], f"{where}.{key}", **more)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from losses(*pair, f"{where}[{i}]", **more)
    elif new != (pytest.approx(old, rel=rel) if isinstance(old, float) else old):
        yield f"{where} was {old}, and is {new}"


def callable_as(old, new):
    """``new`` as a caller of ``old`` sees it: without the optional parts that were added."""
    if isinstance(old, dict) and isinstance(new, dict):
        added = {key: new[key] for key in new.keys() - old.keys()}
        for key, value in added.items():
            assert value != "required", f"{key} is new and required"
            assert not (isinstance(value, dict) and value.get("required")), f"{key} is required"
        return {key: callable_as(old[key], new[key]) for key in old.keys() & new.keys()}
    if isinstance(old, list) and isinstance(new, list):
        names = [parameter[0] for parameter in old]
        return [
            parameter
            for i, parameter in enumerate(new)
            if parameter[0] in names
            or parameter[2] in ("required", True)
            or (parameter[1] != "KEYWORD_ONLY" and any(_is_positional(p) for p in old[i:]))
        ]
    return new


def _is_positional(parameter):
    return parameter[1] != "KEYWORD_ONLY"


@pytest.mark.parametrize("part", ["names", "commands"])
def test_names_signatures_defaults_and_flags_are_kept(pinned, part):
    now = json.loads(json.dumps(getattr(interface, part)()))
    assert list(losses(pinned[part], callable_as(pinned[part], now))) == []


@pytest.mark.parametrize(
    "new",
    [
        [["b", "POSITIONAL_OR_KEYWORD", "required"]],
        [["a", "KEYWORD_ONLY", "required"]],
        [["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", "required"]],
        [["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "KEYWORD_ONLY", "required"]],
    ],
    ids=["renamed", "keyword only", "moved", "another required"],
)
def test_a_change_that_would_break_a_caller_is_noticed(new):
    old = [["a", "POSITIONAL_OR_KEYWORD", "required"]]
    assert list(losses(old, callable_as(old, new)))


@pytest.fixture(scope="session")
def printed(tmp_path_factory):
    return interface.printed_fields(tmp_path_factory.mktemp("printed"))


def test_json_fields_are_kept(pinned, printed):
    assert list(losses(pinned["json"], printed)) == []


def fingerprint(folder):
    return {p: p.is_file() and hashlib.sha256(p.read_bytes()).digest() for p in folder.rglob("*")}


@each_survey
def test_a_read_only_survey_gives_the_releases_answers_and_is_left_as_it_is(
    release, stored, tmp_path, name, monkeypatch
):
    if release.name == "fb3b035":  # its drift lacks this term, which is its one corrected result
        monkeypatch.setattr("slowglow.stages.search.nuisance._closing", lambda *given: 0)
    record = json.loads((stored / f"{name}.json").read_text())
    folder = shutil.copytree(stored / name, tmp_path / name)
    before = fingerprint(folder)  # the modes below do not bind root
    for path in (*before, folder):
        path.chmod(0o555 if path.is_dir() else 0o444)
    try:
        answers = interface.answers(folder, *record["where"])
    finally:
        for path in (*before, folder):
            path.chmod(0o755)
    assert fingerprint(folder) == before
    assert answers["alerts"] == record["stored"]["alerts"] != []
    assert list(losses(record["stored"], answers, rel=1e-5)) == []


@each_survey
def test_a_survey_carries_on_as_it_did_in_the_release(cli, stored, tmp_path, name):
    record = json.loads((stored / f"{name}.json").read_text())
    folder, maps = shutil.copytree(stored / name, tmp_path / name), name.split("-")[0] + "-maps"
    feed = (folder / "alerts.jsonl").read_bytes()
    report = cli("ingest", folder, stored / maps, "--json", *INLINE).json
    assert (report["added"], report["unchanged"], report["refused"]) == (4, 1, [])
    assert (folder / "alerts.jsonl").read_bytes().startswith(feed)
    expected, answers = record["continued"], interface.answers(folder, *record["where"])
    assert answers["verify"]["ok"]
    if name.endswith("plain"):
        of_the_run = ("alert_datetime", "provenance", "source", "format_version", "disk")
        refined = ("outlook", "peak_flux_mjy")  # no longer read off the best template
        alerts = expected.pop("alerts"), answers["alerts"]
        assert list(losses(*alerts, rel=1e-5, unless=of_the_run + refined)) == []
        assert list(losses(expected, answers, rel=1e-5, unless=of_the_run)) == []
        return
    # The calibration may improve, but the same sources go on under the same names.
    was, now = ({c["id"]: c for c in found["candidates"]} for found in (expected, answers))
    assert now.keys() >= {c["id"] for c in record["stored"]["candidates"]}
    firm = [{key for key, c in some.items() if c["ln_lambda"] > FIRM} for some in (was, now)]
    assert firm[0] == firm[1] != set()
    for key in firm[0]:
        ratio = now[key]["ln_lambda"] / was[key]["ln_lambda"]
        # The release took that source's own rise for an error of gain, and weighed it down.
        assert ratio > 0.8 and (ratio < 1.2 or name == "chime-gaussian")
        for field in ("state", "known_source", "verdict"):
            assert now[key][field] == was[key].get(field)
    before = record["stored"]["lightcurve"]["sigma_mjy"]  # the stored days keep their calibration
    if name != "chime-filtered":
        assert answers["lightcurve"]["sigma_mjy"][: len(before)] == pytest.approx(before, rel=1e-5)
    ours, theirs = answers["lightcurve"], expected["lightcurve"]
    assert (np.abs(np.subtract(ours["flux_mjy"], theirs["flux_mjy"])) < theirs["sigma_mjy"]).all()
    assert answers["lightcurve"]["raw_flux_mjy"] == expected["lightcurve"]["raw_flux_mjy"]
