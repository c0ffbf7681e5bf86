"""The shape of the project: its layers, its packaging, its API and its manual."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import slowglow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EFFECTS = {"dask", "distributed", "h5py", "logging", "os", "pathlib", "sqlite3", "time", "zarr"}


def imports(path):
    package = ".".join(["slowglow", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("layer", "allowed"), [("schemas", {"schemas"}), ("stages", {"schemas", "stages"})]
)
def test_imports_run_from_pipeline_to_stages_to_schemas_and_only_the_pipeline_has_effects(
    layer, allowed
):
    found = [
        (path, name.split(".")) for path in (ROOT / layer).rglob("*.py") for name in imports(path)
    ]
    assert len(found) > 50
    ours = [
        (path, name) for path, name in found if name[0] == "slowglow" and name[1] not in allowed
    ]
    assert ours == []
    assert [(path, name) for path, name in found if name[0] in EFFECTS] == []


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
