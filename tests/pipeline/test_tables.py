import gzip

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

from slowglow import SlowglowError
from slowglow.pipeline.tables.read import open_table

CLEAN = 'name,flux,z\n"Müller, A",1.5,-0.25\nB 2,1200.5,3\n'
SAVED_AS = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "title and gaps": ("My sources,,\n,,\n" + CLEAN + "\n,,\n").encode(),
    "commented header": ("# made today\n# " + CLEAN).encode(),
    "decimal commas": "sep=;\nname;flux;z\nMüller, A;1,5;−0,25\nB 2;1200,5;3\n".encode(),
    "spaces": 'name  flux z\n "Müller, A" 1.5 -0.25\n"B 2"   1200.5 3 \n'.encode(),
    "markdown": "|name|flux|z|\n|--|--|--|\n| Müller, A |1.5|-0.25|\n|B 2|1200.5|3|".encode(),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').encode(),
    "thousands by points": "name;flux;z\nMüller, A;1,5;-0,25\nB 2;1.200,5;3\n".encode(),
    "fenced": f"```csv\n{CLEAN}```\n".encode(),
    "row of units": CLEAN.replace("z\n", "z\n,mJy,\n").encode(),
}


def table_of(tmp_path, content):
    (path := tmp_path / "table.txt").write_bytes(content)
    return read_table(path)


def read_table(path):
    with open_table(path, 100) as table:
        return table.with_columns({name: column() for name, column in table.columns.items()})


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, way):
    table = table_of(tmp_path, SAVED_AS[way])
    assert list(table.cells("name")) == ["Müller, A", "B 2"]
    assert table.floats("flux").tolist() == [1.5, 1200.5]
    assert table.floats("z").tolist() == [-0.25, 3]


@pytest.mark.parametrize("kind", ["ascii.ecsv", "votable", "fits"])
def test_astropys_formats_keep_their_units_and_gaps(tmp_path, kind):
    flux = MaskedColumn([1.5, 0], mask=[False, True], unit="mJy")
    Table({"name": ["a b", "c"], "flux": flux}).write(tmp_path / "t", format=kind)
    table = read_table(tmp_path / "t")
    assert (list(table.cells("name")), table.unit("flux")) == (["a b", "c"], "mJy")
    assert table.floats("flux", empty=-1).tolist() == [1.5, -1]
    with pytest.raises(SlowglowError, match=r"(row 2|line \d+), column 'flux': it is empty"):
        table.floats("flux")


def test_columns_are_found_whatever_their_case_and_unit(tmp_path):
    table = table_of(tmp_path, b'# note\nPeak Flux [mJy],x\n\n1,"two\nlines"\n3,4\n')
    assert table.unit(table.find("snr", "peak_flux")) == "mJy"
    assert list(table.lines) == [4, 6]


def test_thousands_are_not_guessed(tmp_path):
    table = table_of(tmp_path, b"a\tb\n1,234\t1,234\n2,500\t0,5\n")
    with pytest.raises(SlowglowError, match="line 2, column 'a': '1,234' may hold a decimal"):
        table.floats("a")
    assert np.array_equal(table.floats("a", largest=360), [1.234, 2.5])
    assert np.array_equal(table.floats("b"), [1.234, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n1,2\n1_0,3\n", "line 3, column 'a': '1_0' is not a number"),
        (b"a,b\n1,2\n#REF!,3\n", "line 3, column 'a': '#REF!' is not a number"),
        (b"a,b\n1,2\n1,2\n1,5,2\n", "line 4 has 3 cells and the header 2"),
        (b'n,a,b\n"x,1,2\ny,3,4\n', "line 2 opens a quotation mark"),
        (b'n,a,b\n"x,1,2\n"y,3,4\n', "line 2 opens a quotation mark"),
        (b"1,2\n3,4\n", "no row of column names"),
        (b"", "no row of column names"),
        (b"PK\x03\x04rest", "save the table as CSV"),
        (b"\x1f\x8b\x08junk", "damaged gzip"),
        (b"SIMPLE  = junk", "damaged FITS"),
        (b"<VOTABLE><RESOURCE>", "damaged VOTable"),
        (b"<!DOCTYPE html><p>404, not found", "a web page"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(SlowglowError, match=f"table.txt: .*{message}"):
        table_of(tmp_path, content).floats("a")
