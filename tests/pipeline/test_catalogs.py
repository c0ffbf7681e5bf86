from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.table import Table

from slowglow import SlowglowError
from slowglow.pipeline.tables import catalog, stored, text
from slowglow.pipeline.tables.catalog import read_catalog

CASES = Path(__file__).parents[1] / "data" / "catalogues"
TRUTH = SkyCoord(["05:34:31.94 +22:00:52.2", "12:29:06.70 -00:30:08.6"], unit="hour,deg")
VIZIER = """\
#
#   VizieR Astronomical Server
#RESOURCE=yCat_8065
#Column\tNVSS\t(a14)\tSource name\t[ucd=meta.id;meta.main]
#Column\tRAJ2000\t(A11)\tRight Ascension J2000\t[ucd=pos.eq.ra;meta.main]

recno|NVSS|RAJ2000|DEJ2000|e_RAJ2000|S1.4
 ||"h:m:s"|"d:m:s"|s|mJy
--------|--------------|-----------|-----------|-----|--------
       1|A             |05 34 31.94|+22 00 52.2| 0.03|  1200.5
       2|B             |12 29 06.70|-00 30 08.6|     |     3.1

"""
SPELLINGS = {
    **{f"VizieR {mark!r}": VIZIER.replace("|", mark) for mark in "|\t;,"},
    "degrees": "Source Name,RA (deg),Dec (deg)\nA,83.63308,22.0145\nB,187.27792,-0.50239",
    "decimal commas": "id;R.A.;Decl.\nA;83,63308;22,0145\nB;187,27792;-0,50239",
    "hours": "name,ra_hours,dec\nA,5.575539,22.0145\nB,12.485194,-0.50239",
    "radians": "name,ra [rad],dec [rad]\nA,1.459673,0.384226\nB,3.268616,-0.008768",
    "letters": "name,ra,dec\nA,05h34m31.94s,22d00m52.2s\nB,187°16′40.5″,−00°30′08.6″",
    "both ways": "name,RA_hms,Dec_dms,ra,dec\nA,05:34:31.94,22:00:52.2,83.63308,22.0145\n"
    "B,12:29:06.70,-00:30:08.6,187.27792,-0.50239",
    "in parts": "Name RAh RAm RAs DE- DEd DEm DEs\nA 05 34 31.94 + 22 00 52.2\n"
    "B 12 29 06.70 - 00 30 08.6",
    "B1950 beside J2000": "_RAJ2000,_DEJ2000,3C,RA1950,DE1950\n83.63308,22.0145,A,82.9,21.98\n"
    "187.27792,-0.50239,B,186.6,-0.2",
    "a radius": "name,rad,ra,dec\nA,3,83.63308,22.0145\nB,4,187.27792,-0.50239",
    **{
        header: f"{header}\nA,5.575539,22.0145\nB,12.485194,-0.50239"
        for header in (
            *("name,RA (hh.hhh),Dec (dd.ddd)", "name,RA [decimal hours],Dec", "name,RA/h,Dec/deg"),
            *("name,RA (J2000) [hr],Dec (J2000) [deg]", "name,ra,dec\n,hourangle,deg"),
            *(
                "# RA in hours, Dec in degrees\nname,ra,dec",
                "name,ra_hh,dec_dd",
                "name,RA in hours,Dec",
            ),
        )
    },
    **{
        header: f"{header}\nA,83.63308,22.0145\nB,187.27792,-0.50239"
        for header in (
            *("component_name,ra_deg_cont,dec_deg_cont", "name,wavg_ra,wavg_dec"),
            *("objName,raMean,decMean", "PSRJ,RAJD,DECJD", "name,ALPHA_J2000,DELTA_J2000"),
            *("# RA from 5 to 13 hours\nname,ra,dec", "# ICRS at epoch J2016.0\nname,ra,dec"),
            *("# B1950 names, as in PSR B1933+16\nname,ra,dec", "# Smith (1950)\nname,ra,dec"),
            *("# Equinox: B1950\nname,RAJ2000,DEJ2000", "# positions of 2024-01-01\nname,ra,dec"),
        )
    },
    "hemispheres": "name,ra,dec\nA,83.63308,22.0145 N\nB,12:29:06.70,S 00 30 08.6",
    "decimal minutes": "name,ra,dec\nA,05:34.5323,22:00.87\nB,12:29.1117,-00:30.1433",
    "spaced letters": "name ra dec\nA 05h 34m 31.94s 22d 00m 52.2s N\nB 187.27792 0:30:08.6 S",
    "a column of signs": "name,ra,dec,dec_sign\nA,83.63308,22.0145,+\nB,187.27792,0.50239,-",
    "in named parts": "name,ra_hour,ra_min,ra_sec,dec_deg,dec_min,dec_sec\n"
    "A,5,34,31.94,22,0,52.2\nB,12,29,6.70,-0,30,8.6",
    "commented units": "# name ra dec\n# -- [h] [deg]\nA 5.575539 22.0145\nB 12.485194 -0.50239",
    "dots": "name,ra,dec\nA,05:34:31.94,+022.00.52.2\nB,12:29:06.70,-000.30.08.6",
    "spaces": "name ra dec z\nA 05 34 31.94 22 00 52.2 1\nB 12 29 06.70 -00 30 08.6 2",
    "spaces, commented": "# no RA Dec id\n1 05 34 31.94 +22 00 52.2 A\n2 12 29 06.7 -00 30 08.6 B",
    "aligned": "Source name  RA (J2000)   Dec (J2000)\nA            05 34 31.94  +22 00 52.2\n"
    "B            12 29 06.70  -00 30 08.6",
    "gaps in the units": "---------\n#  NAME  RA        DEC\n         (h)       (deg)\n---------\n"
    "1  A     5.575539  22.0145\n2  B     12.485194 -0.50239\n---------",
    "one column": "name,RA Dec\nA,05 34 31.94 22 00 52.2\nB,12h29m06.70s-00d30m08.6s",
    "one column of degrees": 'name,Position (ICRS)\nA,"83.63308, 22.0145"\nB,187.27792 -0.50239',
    "HEASARC": "Results from heasarc_nvss: NRAO VLA Sky Survey Catalog\nCoordinate system:  "
    "Equatorial\n|name|ra         |dec        |\n|A   |05 34 31.94|+22 00 52.2|\n"
    "|B   |12 29 06.70|-00 30 08.6|",
    "an equinox a row": "name,ra,dec,equinox\nA,83.63308,22.0145,2000.0\nB,{0.ra.deg},{0.dec.deg},"
    "B1950".format(TRUTH.fk4[1]),
    "galactic": "name,GLON,GLAT\n"
    + "\n".join(f"{n},{c.l.deg},{c.b.deg}" for n, c in zip("AB", TRUTH.galactic, strict=True)),
}


def sources_of(tmp_path, text):
    (path := tmp_path / "known.txt").write_text(text, encoding="utf-8")
    return read_catalog(path)


def assert_true(sources):
    assert [source.name for source in sources] == ["A", "B"]
    assert SkyCoord(sources.ra, sources.dec, unit="deg").separation(TRUTH).arcsec.max() < 0.3


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_catalogue_is_read_as_people_write_it(tmp_path, spelling):
    assert_true(sources_of(tmp_path, SPELLINGS[spelling]))


@pytest.mark.filterwarnings("ignore:'table_name'")
@pytest.mark.parametrize("kind", ["votable", "fits", "ascii.ecsv", "ascii.ipac", "ascii.tdat"])
def test_a_catalogue_is_read_in_astropys_formats(tmp_path, kind):
    if kind == "ascii.tdat":
        pytest.importorskip("astropy", "7.1", "older ones cannot write it")
    table = Table({"MAIN_ID": ["A", "B"], "RA_ICRS": TRUTH.ra.to("rad"), "DE_ICRS": TRUTH.dec})
    table.write(tmp_path / "known", format=kind)
    assert_true(read_catalog(tmp_path / "known"))


@pytest.mark.parametrize("file", ["t.ecsv", "t.fits"])
@pytest.mark.parametrize("frame", ["icrs", "fk4", "galactic", FK5(equinox="J2025")], ids=str)
def test_a_saved_skycoord_is_read_in_its_frame(tmp_path, file, frame):
    Table({"name": ["A", "B"], "coord": TRUTH.transform_to(frame)}).write(tmp_path / file)
    assert_true(read_catalog(tmp_path / file))


@pytest.mark.parametrize(
    ("header", "frame"),
    [
        ("name,RA1950,DE1950", FK4()),
        ("name,RA (B1950),Dec (B1950)", FK4()),
        ("name,ra_fk4,dec_fk4", FK4()),
        ("name,RAB1900,DEB1900", FK4(equinox="B1900")),
        ("name,RA_J2025,Dec_J2025", FK5(equinox="J2025")),
        ("#Column RA (A10) Right ascension (1950)\nname,RA,DE", FK4()),
        ("# epoch 1950.0\nname,ra,dec", FK4()),
        ("# coordinates are FK4\nname,ra,dec", FK4()),
        ("My sources (B1950),,\nname,ra,dec", FK4()),
        ("# EQUINOX = 2025.5\nname,ra,dec", FK5(equinox="J2025.5")),
    ],
)
def test_a_stated_equinox_is_converted(tmp_path, caplog, header, frame):
    there = zip("AB", TRUTH.transform_to(frame), strict=True)
    assert_true(
        sources_of(tmp_path, header + "".join(f"\n{n},{c.ra.deg},{c.dec.deg}" for n, c in there))
    )
    assert "converting positions" in caplog.text


def test_a_journals_table_is_read(tmp_path):
    Table({"Name": ["A", "B"], "coord": TRUTH}).write(tmp_path / "t", format="ascii.mrt")
    written = (tmp_path / "t").read_text().replace("+00 30", "-00 30")  # astropy drops that sign
    assert_true(sources_of(tmp_path, written))


@pytest.mark.parametrize("path", sorted(CASES.iterdir()), ids=lambda path: path.name)
def test_other_softwares_lists_give_the_same_two_positions(path):
    sources = read_catalog(path)
    assert sources.ra == pytest.approx([350.85, 197.45], abs=2e-5)
    assert sources.dec == pytest.approx([58.815, -23.3815], abs=2e-5)
    assert len(set(sources.names)) == 2


TDAT = """<HEADER>
field[name] = char20  [meta.id;meta.main] (index) // Source Designation
field[ra] = float8:.6f_degree [pos.eq.ra;meta.main] (key) // Right Ascension
field[dec] = float8:.6f_degree [pos.eq.dec;meta.main] (key) // Declination
field[flux_20_cm] = float8:.1f_mJy [phot.flux.density] (index) // Integrated Flux Density
line[1] = name ra dec flux_20_cm
<DATA>
NVSS J053431+220052|83.6|22.0|5.0|
<END>
"""


@pytest.mark.parametrize(
    ("text", "freq_mhz"),
    [
        ("name,ra,dec,S1.4,flux_mjy\nNVSS J1,50,20,9,5", None),
        ("name,ra,dec,Flux (Jy)\nA,50,20,0.005", None),
        ("name,ra,dec,flux_uJy,freq_ghz\nA,50,20,5000,3", 3000),
        ("name,ra,dec,flux_150MHz_jy,flux_1.4GHz_mjy\nA,50,20,9,5", 1400),
        ("NVSS,RAJ2000,DEJ2000,e_S1.4,S1.4\n053431+220052,50,20,9,5", 1400),
        ("RA(2000),DEC(2000),PEAK INT\ndeg,deg,JY/BEAM\n50,20,0.005", 1400),
        (TDAT, 1400),
        ("name,ra,dec,flux_20_cm,int_flux_20_cm\nFIRST J1,50,20,9,5", 1400),
        ("FIRST,RAJ2000,DEJ2000,Fpeak,Fint\nJ1,50,20,9,5", 1400),
        ("CompName,RAJ2000,DEJ2000,Ftot,Fpeak\nVLASS1QLCIR J1,50,20,5,9", 3000),
        (
            "Component_name,RA,DEC,Total_flux,NVSS_distance,Duplicate_flag\n"
            "VLASS1QLCIR J1,50,20,5,1,1\nVLASS1QLCIR J2,50,20,4,1,2",
            3000,
        ),
        ("Source_Name,RA,E_RA,DEC,Peak_flux,Total_flux\nILTJ1,50,1,20,9,5", 144),
        ("TGSSADR,RAJ2000,DEJ2000,Stotal,Speak\nJ1,50,20,5,9", 150),
        ("Name,RAJ2000,DEJ2000,Speak,Sint\nWNB0531.5+2159,50,20,9,5", 325),
        ("name,ra,dec,flux_92_cm,int_flux_92_cm\nA,50,20,9,5", 325),
        ("source_name,ra,dec,total_flux_source\nRACS-DR1 J1,50,20,5", 887.5),
        ("Name,RA,Dec,Total_flux\nRACS-MID1 J1,50,20,5", 1367.5),
        ("GLEAM,RAJ2000,DEJ2000,Fintwide\nJ1,50,20,0.005", 200),
        ("#Column St (F6.1) Flux at 843MHz\nRAJ2000;DEJ2000;St\ndeg;deg;mJy\n50;20;5", 843),
        ("PSRJ,RAJD,DECJD,S400,S1400\n,(deg),(deg),(mJy),(mJy)\nJ1,50,20,5,9", 400),
        ("name,ra,dec,flux_mjy,frequency\nA,50,20,5,3 GHz", 3000),
        ("name,ra,dec,flux_mjy,freq_ghz\nA,50,20,5,43", 43_000),
        ('name,ra,dec,flux_mjy,Freq (MHz)\nA,50,20,5,"1,400"', 1400),
        ("# Frequency: 1.4 GHz\nname,ra,dec,flux_mjy\nA,50,20,5", 1400),
        ("# fluxes at 150MHz\n# frequency width: 2 MHz\nra,dec,flux_jy\n50,20,0.005", 150),
        ("RA(2000),DEC(2000),PEAK INT,I RMS\n50,20,0.005,0.1", 73.8),
        ("Source_ID,RA,Dec,Total_flux\nRACS_1807+25_41,50,20,5", 1367.5),
        ("Source_ID,RA,Dec,Total_flux\nRACS_MID1_1807+25_41,50,20,5", 1367.5),
        ("GLEAM,RAJ2000,DEJ2000,Fint076,Fint227,Fintwide\nJ1,50,20,9,9,0.005", 200),
        ("Source_id,Isl_id,RA,DEC,Total_flux\n0,0,50,20,0.005", None),
        (
            "Gaussian_ID,Source_ID,RA,Dec,Total_flux_Source\n"
            "RACS_1807+25A_1,RACS_1807+25A_4,50,20,5\nRACS_1807+25A_2,RACS_1807+25A_4,50,20.01,5",
            887.5,
        ),
        (
            "Name,RAJ2000,DEJ2000,flg1,Sint\nWNB0531.5+2159,50,20,M,5\n"
            "WNB0531.5+2159A,50,20,C,3\nWNB0531.5+2159B,50,20,C,2",
            325,
        ),
        ("# Source list for lotss.fits\n# by PyBDSF\nRA,DEC,Total_flux\n50,20,0.005", 144),
        ("RA(2000),DEC(2000),PEAK_INT [mJy],I_RMS [mJy]\n50,20,5,0.45", 1400),
        ("RA,DEC,SIDEPROB,FINT\n50,20,0.014,5\n51,20,0.8,9", 1400),
        ("FIRST,RAJ2000,DEJ2000,p(S),Fint\nJ1,50,20,0.014,5\nJ2,51,20,0.8,9", 1400),
    ],
)
def test_a_surveys_usual_flux_is_found_with_its_unit_and_frequency(tmp_path, text, freq_mhz):
    sources = sources_of(tmp_path, text)
    assert (sources.flux_mjy.tolist(), sources.freq_mhz) == ([pytest.approx(5)], freq_mhz)


ARCHIVES = {
    "lotss_field.pybdsf.srl.csv": ([1250, 340, 62], 144, None),
    "field.pybdsf.srl.fits": ([1250, 340, 62], 144, None),
    "nvss-nrao.csv": ([1250, 340, 62], 1400, None),
    "VLSSR.CATALOG.FIT": ([12_500, 3400, 620], 73.8, "could be NVSS or VLSSr"),
    "spaced-frequency.csv": ([1250.5, 34.25], 1400, None),
    "racs-gaussians.csv": ([500, 300, 100], 887.5, None),
    "overflow.vot": ([62, 340], 1400, "cut this table short"),
    "limit-flag.tsv": ([np.nan, 34], 1400, None),
    "masked.ecsv": ([np.nan, 34], 1400, None),
    "sparse-band.csv": ([120, 90, 200], 400, None),
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archives_table_gives_its_true_fluxes(caplog, name):
    sources, (flux_mjy, freq_mhz, warning) = (
        read_catalog(CASES.parent / "archives" / name),
        ARCHIVES[name],
    )
    assert sources.flux_mjy == pytest.approx(flux_mjy, nan_ok=True) and sources.freq_mhz == freq_mhz
    assert warning in caplog.text if warning else "WARNING" not in caplog.text


def test_vlass_components_are_named_vetted_and_reported_in_one_line(tmp_path, caplog):
    caplog.set_level("INFO")
    rows = [("0.0", 0), ("1.0", 4), ("2.0", 0), ("0.0", 1)]
    sources = sources_of(
        tmp_path,
        "Source_name,Component_name,RA,DEC,Total_flux,Duplicate_flag,Quality_flag\n"
        + "".join(f"N/A,VLASS1QLCIR J{n},50,20,{n},{d},{q}\n" for n, (d, q) in enumerate(rows, 1)),
    )
    assert [one.name for one in sources] == ["VLASS1QLCIR J1", "VLASS1QLCIR J2"]
    assert caplog.messages[0].split(": ")[1] == (
        "2 known sources (1 left out for Duplicate_flag, 1 left out for Quality_flag); VLASS; "
        "2 fluxes from 'Total_flux', in mJy, at 3000 MHz, median 1.5 mJy"
    )


@pytest.mark.parametrize(("name", "freq_mhz"), [("lotss.csv", 144), ("tracs.csv", None)])
def test_a_files_name_gives_no_unit_and_a_frequency_only_with_a_warning(
    tmp_path, caplog, name, freq_mhz
):
    (path := tmp_path / name).write_text("ra,dec,Total_flux\n50,20,5")
    assert np.isnan(read_catalog(path).flux_mjy).all() and "no unit" in caplog.text
    path.write_text("ra,dec,Total_flux (mJy)\n50,20,5")
    assert read_catalog(path).freq_mhz == freq_mhz and "state the frequency" in caplog.text


def test_a_gap_is_filled_from_another_band_by_the_sources_own_spectrum(tmp_path, caplog):
    rows = "".join(f"50,20,8,,{index}\n" for index in (-1, -99, "", ""))
    sources = sources_of(tmp_path, f"ra,dec,S700_mJy,S1400,SpIndex\n{rows}50,20,,3,-2")
    assert sources.flux_mjy.tolist() == [8, 8, 8, 8, 12] and "scaled" in caplog.text
    assert sources.take(slice(2)).flux_at(350) == pytest.approx([16, 8 * 2**0.7])


def test_an_archive_may_say_only_at_the_end_that_it_stopped(tmp_path, caplog):
    sources_of(tmp_path, "ra,dec\n" + "50,20\n" * 6000 + "#INFO\tWarning=truncated result (maxtup)")
    assert "cut this table short" in caplog.text


@pytest.mark.parametrize(
    ("column", "cell", "warning"),
    [
        ("flux", "5", "no unit"),
        ("flux_mjy", "<5", "line 2"),
        ("flux_mjy", "-999", ""),
        ("S400,S1400", "5,", "'S400' has no unit"),
    ],
)
def test_a_doubtful_flux_is_unknown(tmp_path, caplog, column, cell, warning):
    sources = sources_of(tmp_path, f"name,ra,dec,{column}\nA,50,20,{cell}")
    assert np.isnan(sources.flux_mjy).all() and warning in caplog.text


@pytest.mark.parametrize("kind", ["csv", "fits"])
def test_a_long_catalogue_is_read_in_pieces_up_to_a_limit(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(catalog, "_PIECE_ROWS", 700)
    ra, path = np.linspace(0, 360, 12_001), tmp_path / "t"
    Table({"id": np.arange(12_001), "ra": ra, "dec": ra / 4, "flux_mjy": ra}).write(
        path, format=kind
    )
    sources = read_catalog(path)
    assert np.array_equal([sources.ra, 4 * sources.dec, sources.flux_mjy], [ra] * 3)
    assert sources.name(12_000) == "12000"
    with pytest.raises(SlowglowError, match="limit of 2,000 rows"):
        catalog.read_monitored(path)
    for module in (text, stored):
        monkeypatch.setattr(module, "MAX_ROWS", 1000)
    with pytest.raises(SlowglowError, match="limit of 1,000 rows"):
        read_catalog(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\nA,1,2", "no column of right ascension among name, x, y"),
        ("# precessed from B1950\nname,ra,dec\nA,1,2", "said to be in B1950 and J2000"),
        ("# frame: galactic\nname,ra,dec\nA,1,2", "said to be in galactic"),
        ("# equinox of date\nname,ra,dec\nA,1,2", "of date"),
        ("name,ra,dec,hemisphere\nA,1,2,S", "it is south, but"),
        ("name,RA1950,DEJ2000\nA,1,2", "differ in frame"),
        ("name,ra,dec\nA,1,-23:22:53 N", "is not a number"),
        pytest.param("ra,dec" + ",x" * 2000 + "\n1,2", "limit of 2,000 columns", id="wide"),
        pytest.param("ra,dec\n1," + "2" * 2**21, "characters in a line", id="long"),
        ("<VOTABLE><STREAM href='rows.bin'/></VOTABLE>", "only links to its rows"),
        ("name,ra,dec\nA,10,120", "line 2, column 'dec': 120° is outside"),
        ("name,ra,dec\nA,10,20\nB,41:00:00,20", "line 3, column 'ra': .* swapped"),
        ("name,ra,dec\nA,10,20\nB,10,", "line 3, column 'dec': it is empty"),
        ("name,ra,dec,RAJ2000\nA,10,20,50", "disagrees with column 'ra'"),
        ("name,ra,dec,ra\nA,10,20,50", "disagrees with column 'ra'"),
        ("name,ra (arcsec),dec\nA,10,20", "is in arcsec"),
        ("name,ra,dec\n", "no rows with a position"),
        ("ra,dec,flux_mjy,freq\n50,20,5,L band", "line 2, column 'freq': .* no radio frequency"),
        ("ra,dec,flux_mjy,freq\n50,20,5,150\n50,20,5,1.4 GHz", "frequency varies"),
        ("ra,dec,Duplicate_flag\n50,20,2", "no row is left"),
        (VIZIER * 2, "second table"),
    ],
)
def test_an_ambiguous_catalogue_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(SlowglowError, match=message):
        sources_of(tmp_path, text)


@pytest.mark.parametrize("key", [b"NAXIS   =", b"TFIELDS ="])
def test_a_header_cannot_ask_for_all_the_memory(tmp_path, key):
    data = (CASES / "j2025_header.fits").read_bytes()
    at = data.index(key) + len(key)
    (tmp_path / "t").write_bytes(data[:at] + b"1000000".rjust(21) + data[at + 21 :])
    with pytest.raises(SlowglowError, match="above 999"):
        read_catalog(tmp_path / "t")


def test_a_spreadsheets_row_of_totals_is_no_source(tmp_path, caplog):
    sources = sources_of(tmp_path, "name,ra,dec\nA,10,20\nB,30,40\nTotal,40,60\n")
    assert [source.name for source in sources] == ["A", "B"] and "line 4" in caplog.text


def test_what_may_be_hours_is_warned_of(tmp_path, caplog):
    sources = sources_of(tmp_path, "ra,dec\n" + "".join(f"{4 * i},{i}\n" for i in range(2)))
    assert np.array_equal(sources.ra, 4 * np.arange(2)) and "ra_hours" in caplog.text
    assert sources[1].name == "J001600.0+010000"
