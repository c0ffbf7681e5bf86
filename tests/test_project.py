"""The shape of the project: its packaging, its API and its manual."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import slowglow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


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
