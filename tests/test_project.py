"""The shape of the project: its layers, its packaging, its API and its manual."""

import configparser
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import slowglow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_architectures_diagram_shows_the_layers_that_are_enforced():
    contracts = configparser.ConfigParser()
    contracts.read(ROOT / ".importlinter")
    layers = [contracts[f"importlinter:contract:{n}"]["layers"] for n in ("pipeline", "stages")]
    enforced = [row.split(" | ") for text in layers for row in text.strip().splitlines()]
    diagram = re.search(r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)[1]
    assert [row.split() for row in re.findall(r"│(.*)│", diagram)] == enforced


def test_the_survey_opens_no_file():
    calls = r"\b(open|unpack|memmap|glob|unlink|mkdir|iterdir|(read|write)_(text|bytes))\("
    modules = list((ROOT / "pipeline/survey").glob("*.py"))
    assert modules
    assert [path.name for path in modules if re.search(calls, path.read_text())] == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        path.parent
        for layer in ("schemas", "stages", "pipeline")
        for path in (ROOT / layer).rglob("*.py")
    }
    assert {".".join(["slowglow", *f.relative_to(ROOT).parts]) for f in folders} | {
        "slowglow"
    } == set(listed)


def test_help_loads_no_array_library():
    code = (
        "import sys; from slowglow.pipeline.cli import main\n"
        "try: main(['--help'])\n"
        "except SystemExit: print(sorted({'numpy', 'pydantic', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")


def test_the_public_names_exist_and_are_documented():
    page = (ROOT / "docs" / "library.md").read_text()
    for name in slowglow.__all__:
        assert getattr(slowglow, name).__name__ == name
        assert f"`{name}" in page


def test_the_librarys_example_finds_its_source(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.S)[1]
    output = subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True)
    assert output.startswith("initial SGJ")


def test_every_setting_is_documented():
    page = (ROOT / "docs" / "configuration.md").read_text()
    for section, values in slowglow.Config().model_dump().items():
        for key in values if isinstance(values, dict) else [section]:
            assert f"`{key}`" in page, f"{section}.{key}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def test_without_the_afterglow_code_a_command_says_what_to_install(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "VegasAfterglow", None)
    small = ["--days", 2, "--grid", "ring:32x16", "--workers", 0]
    for command in (["simulate", tmp_path / "maps", *small], ["rate", "--workers", 0]):
        outcome = cli(*command)
        assert outcome.status == 1 and "[vegas] extra" in outcome.err
    assert cli("simulate", tmp_path / "maps", *small, "--shape", "gw170817").status == 0
