import subprocess
import sys


def test_a_bad_catalogue_or_list_changes_nothing(ingest, tmp_path):
    (bad := tmp_path / "bad.csv").write_text("name,ra,dec\nA,400,0\n")
    for flag in ("--catalog", "--monitor"):
        outcome = ingest(flag, bad)
        assert outcome.status == 1 and "bad.csv: line 2, column 'ra'" in outcome.err
        assert not (tmp_path / "s").exists()


def test_matches_are_labelled_and_the_file_is_read_only_when_it_changes(cli, ingest, tmp_path):
    def labels():
        return [one["known_source"] for one in cli("candidates", tmp_path / "s", "--json").json]

    ingest()
    best, *others = cli("candidates", tmp_path / "s", "--json").json
    (file := tmp_path / "known.csv").write_text(f"name,ra,dec\nA,{best['ra']},{best['dec']}\n")
    (config := tmp_path / "c.toml").write_text('[followup]\ncatalog = "known.csv"\n')
    assert "1 known sources" in ingest("--config", config).err
    assert labels() == ["A"] + [None] * len(others)
    assert "known sources" not in ingest("--catalog", file).err
    file.write_text(file.read_text().replace("A", "B"))
    assert ingest().status == 0 and labels()[0] == "B"
    file.unlink()
    outcome = ingest()
    assert (outcome.status, labels()[0]) == (0, "B") and "copy of the catalogue" in outcome.err


def test_a_run_with_nothing_new_loads_nothing_heavy(ingest, maps, tmp_path):
    (file := tmp_path / "known.csv").write_text("name,ra,dec\nA,100,50\n")
    flags = ["--catalog", file, "--monitor", file, "--site"]
    assert ingest(*flags).status == 0
    command = [sys.executable, "-X", "importtime", "-m", "slowglow", "ingest", tmp_path / "s", maps]
    imports = subprocess.run([*command, *flags], capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "numpy" in loaded and not loaded & {"astropy", "jinja2", "scipy", "distributed"}
