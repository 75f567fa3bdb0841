"""Tables and images, and what no export may overwrite."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from post_samples import HOSTILE, finished, read_once  # noqa: F401

import parrve
from parrve.cli import main
from parrve.export import exporting
from parrve.export.tables import write_csv
from parrve.formats.micrographs import read_image
from parrve.tiles.tileset import TileSet


@pytest.fixture
def lopsided(tmp_path_factory):
    return finished("lopsided", tmp_path_factory.getbasetemp())


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_tables_hold_every_digit(lopsided, tmp_path):
    written = parrve.export_tables(lopsided, tmp_path / "a: b")
    tables = {path.stem: rows_of(path) for path in written}
    assert list(tables) == ["cases", "sizes", "realizations", "constants", "phases"]
    stored = parrve.read_results(lopsided).cases["elasticity"].sizes[3]
    wanted = {"case": "elasticity", "size": "3", "realization": "2", "condition": "subc"}
    (row,) = (row for row in tables["realizations"] if wanted.items() <= row.items())
    assert [float(row[f"t{ij}"]) for ij in (11, 12, 13, 22, 23, 33)] == list(
        stored.subc[2][np.triu_indices(3)]
    )
    assert float(tables["sizes"][-1]["xi_test"]) == stored.statistics.xi_test
    assert [row["name"] for row in tables["phases"]] == [f"'{HOSTILE[0]}", *HOSTILE[1:]]
    assert tables["cases"][0]["rve_size"] == ""


def test_text_never_starts_a_formula_and_numbers_keep_their_sign(tmp_path):
    texts = ["=A1", "+1", "-1", "@SUM(1)", "\t=1", " =1"]
    write_csv(tmp_path / "t.csv", [{"name": text, "value": -1.5} for text in texts])
    assert rows_of(tmp_path / "t.csv") == [{"name": f"'{text}", "value": "-1.5"} for text in texts]


def test_one_table_goes_to_one_file(tmp_path_factory, tmp_path):
    sweep = finished("sweep", tmp_path_factory.getbasetemp())
    assert main(["export", str(sweep), "-o", str(tmp_path / "fits.csv"), "--table", "fits"]) == 0
    assert [row["branch"] for row in rows_of(tmp_path / "fits.csv")] == ["absolute", "soft", "stiff"]


def naive_image(tiles, tiling):
    return np.block([[tiles[tile] for tile in row] for row in tiling])


def test_the_default_image_is_the_first_at_the_rve_size(tmp_path_factory, tmp_path, monkeypatch):
    sweep = finished("sweep", tmp_path_factory.getbasetemp())
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(sweep), "--image", "--case", "conduction_x0.75"]) == 0
    results = parrve.read_results(sweep)
    expected = naive_image(results.setup.tileset.tiles, results.cases["conduction_x0.75"].sizes[2].tiling[0])
    with Image.open("sweep_conduction_x0.75_size2_r0.png") as image:
        assert_array_equal(np.asarray(image), expected)


def with_values(monkeypatch, path, values, written):
    """Make the export read the same run with other phase values, and tiles that span blocks of a TIFF."""
    results = parrve.read_results(path)
    old = results.setup.tileset
    tileset = TileSet(np.array(values)[old.tiles].repeat(5, axis=1).repeat(5, axis=2), old.codes)
    text = "".join(f"[phases.p{i}]\nvalue = {value}\n" for i, value in enumerate(written))
    setup = replace(
        results.setup, tileset=tileset, names=dict(zip(values, "abc", strict=True)), study_text=text
    )
    monkeypatch.setattr(exporting, "read_results", lambda _: replace(results, setup=setup))
    return naive_image(tileset.tiles, results.cases["conduction"].sizes[3].tiling[1])


@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy"])
@pytest.mark.parametrize("values", [(0, 128, 255), (3, 256, 65535), (0xFF0000, 0x0000FF, 0x102030)])
def test_images_read_back_with_their_values(lopsided, tmp_path, monkeypatch, values, suffix):
    written = [f'"#{value:06x}"' for value in values] if values[0] > 65535 else values
    expected = with_values(monkeypatch, lopsided, values, written)
    path = parrve.export_image(lopsided, tmp_path / f"ж: $a{suffix}", realization=1)
    assert_array_equal(read_image(path).pages[0], expected)


def test_values_that_a_png_cannot_hold_go_to_tiff(lopsided, tmp_path, monkeypatch):
    expected = with_values(monkeypatch, lopsided, (-1, 7, 70000), (-1, 7, 70000))
    with pytest.raises(parrve.InputError, match=r"Write a \.tif"):
        parrve.export_image(lopsided, tmp_path / "a.png")
    assert_array_equal(
        tifffile.imread(parrve.export_image(lopsided, tmp_path / "a.tif", realization=1)), expected
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Say what to export"),
        ("--image --case heat", "conduction, elasticity"),
        ("--image --size 9", "conduction: 1 (8), 2 (3), 3 (3)"),
        ("--image --realization 3", "counts from 0"),
        ("--image --realization -1", "counts from 0"),
        ("--image a.jpg", "End it with .png"),
        ("--image a.png -o b.png", "Keep one name"),
        ("--image missing/a.png", "does not exist"),
        ("--csv --size 2", "--size does not go with --csv"),
        ("--csv --table fits", "[sweep]"),
        ("--csv --table tensors", "cases, sizes"),
        ("--fields a.h5", "End it with .xdmf"),
        ("--fields --condition mixed", "kubc or subc or periodic"),
        ("--fields --load xx", "one of x, y"),
        ("--fields --load 0,0", "not all zero"),
        ("--fields --load nan,1", "no load"),
    ],
)
def test_bad_requests_say_what_is_possible_and_write_nothing(
    lopsided, tmp_path, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(lopsided), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_results_and_inputs_are_never_replaced(lopsided, tmp_path, monkeypatch):
    for name in ("a.csv", "a.xdmf.h5"):
        shutil.copy(lopsided, tmp_path / name)
    for export, name in ((parrve.export_tables, "a.csv"), (parrve.export_fields, "a.xdmf")):
        with pytest.raises(parrve.InputError, match="never replaced"):
            export(lopsided, tmp_path / name, overwrite=True)

    results = parrve.read_results(lopsided)
    (tmp_path / "set").mkdir()
    for key, name in (('Image = "scans/rock.png"', "rock.png"), ('tiles = "set"', "set/tile_0.png")):
        setup = replace(results.setup, study_text=f"[microstructure]\n{key}")
        monkeypatch.setattr(exporting, "read_results", lambda _, setup=setup: replace(results, setup=setup))
        (tmp_path / name).write_text("mine")
        with pytest.raises(parrve.InputError, match="an input of the study"):
            parrve.export_image(lopsided, tmp_path / name, overwrite=True)


def test_an_earlier_export_is_replaced_only_when_asked(lopsided, tmp_path):
    path = parrve.export_image(lopsided, tmp_path / "a.npy", size=1)
    with pytest.raises(parrve.InputError, match="--overwrite"):
        parrve.export_image(lopsided, path)
    assert np.load(parrve.export_image(lopsided, path, overwrite=True)).shape == (63, 63)


def test_a_failure_half_way_leaves_nothing(lopsided, tmp_path, monkeypatch):
    def fail_at_phases(path, rows):
        if "fraction" in rows[0]:
            raise OSError("No space left on device")
        write_csv(path, rows)

    monkeypatch.setattr(exporting, "write_csv", fail_at_phases)
    assert main(["export", str(lopsided), "--csv", str(tmp_path / "tables")]) == 1
    assert not list(tmp_path.iterdir())
