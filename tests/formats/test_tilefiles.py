import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from input_samples import COLOURS, PACKED, eight_tiles, png, png_chunk, tile_folder

from parrve.errors import InputError
from parrve.formats.isolation import run_isolated
from parrve.formats.tilefiles import read_hdf5_arrays, read_tileset, write_tileset
from parrve.formats.tilings import check_tiling, read_tiling
from parrve.tiles.assembly import assemble

SET = eight_tiles()
GRID = assemble(SET, (3, 4), np.random.default_rng(0))


def assert_same(tileset, tiles=SET.tiles, codes=SET.codes):
    assert (tileset.tiles.tolist(), tileset.codes.tolist()) == (tiles.tolist(), codes.tolist())


def bare(path, **items):
    with h5py.File(path, "w") as file:
        file.update({"tiles": SET.tiles, "codes": SET.codes} | items)
    return path


def test_a_written_set_reads_back_and_describes_itself(tmp_path):
    write_tileset(tmp_path / "set.h5", SET, {"source": "žula.png"})
    assert_same(read_tileset(tmp_path / "set.h5"))
    assert [entry.name for entry in tmp_path.iterdir()] == ["set.h5"]
    with h5py.File(tmp_path / "set.h5") as file:
        assert [file.attrs[key] for key in ("format", "format_version", "source")] == [
            "parrve-tileset",
            1,
            "žula.png",
        ]
        assert file.attrs["version"] and all(file[name].attrs["description"] for name in file)


def test_format_1_stays_readable():
    assert_same(read_tileset(Path(__file__).parents[1] / "data" / "tileset_format_1.h5"))


def test_the_set_in_a_results_file_and_whole_floats(tmp_path):
    with h5py.File(tmp_path / "results.h5", "w") as file:
        file["tileset/tiles"], file["tileset/codes"] = SET.tiles.astype(float), SET.codes.astype(">i2")
    assert_same(read_tileset(tmp_path / "results.h5"))


def test_fractional_values_and_dead_ends_are_refused(tmp_path):
    with pytest.raises(InputError, match="not whole numbers"):
        read_tileset(bare(tmp_path / "a.h5", tiles=SET.tiles / 2))
    with pytest.raises(InputError, match=r"b\.h5: Assembly has a dead end"):
        read_tileset(bare(tmp_path / "b.h5", codes=np.arange(32).reshape(8, 2, 2)))


def stored_outside(file):
    file.create_dataset("tiles", (8, 5, 5), "u1", external=[("other.raw", 0, 200)])


def half_written(file):
    file.create_dataset("tiles", (8, 5, 5), "u1", chunks=(1, 5, 5))[:4] = SET.tiles[:4]


def virtual(file):
    layout = h5py.VirtualLayout((8, 5, 5), "u1")
    layout[:] = h5py.VirtualSource("other.h5", "tiles", (8, 5, 5))
    file.create_virtual_dataset("tiles", layout)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: None, "no dataset tiles"),
        (lambda file: file.attrs.update(format_version=2), "version 2.*Upgrade"),
        (lambda file: file.update(tiles=h5py.ExternalLink("other.h5", "tiles")), "link to another file"),
        (
            lambda file: file.update(
                far=h5py.ExternalLink("other.h5", "/"), tiles=h5py.SoftLink("/far/tiles")
            ),
            "link to another file",
        ),
        (lambda file: file.update(tiles=h5py.SoftLink("/tiles")), "circle"),
        (stored_outside, "in other files"),
        (half_written, "never written"),
        (virtual, "in other files"),
        (lambda file: file.update(tiles="text"), "plain numbers"),
        (lambda file: file.create_dataset("tiles", (8, 5, 5), "u1"), "never written"),
    ],
)
def test_hdf5_files_that_do_not_hold_their_tiles(tmp_path, change, message):
    bare(tmp_path / "other.h5")
    with h5py.File(bare(tmp_path / "set.h5"), "a") as file:
        del file["tiles"]
        change(file)
    with pytest.raises(InputError, match=message):
        read_hdf5_arrays(tmp_path / "set.h5")


# As on a system without POSIX's limits and timers. The loop never gives up the interpreter's lock.
HANG = """
import psutil, signal, sys
from parrve.formats import isolation
sys.modules["resource"] = signal.setitimer = None
isolation._BASE_SECONDS = 0.05
isolation.allow(0)
sum(range(10**15))
"""


@pytest.mark.parametrize(
    ("call", "message"),
    [((signal.raise_signal, signal.SIGSEGV), "crashed"), ((exec, HANG), "never finished")],
)
def test_a_decoder_that_dies_is_bad_input(call, message):
    with pytest.raises(InputError, match=f"set.h5 is damaged.*{message}"):
        run_isolated("set.h5", *call)


def test_the_isolated_reader_is_no_rank_of_the_job(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    assert run_isolated("set.h5", os.getenv, "OMPI_COMM_WORLD_SIZE") is None


def test_a_folder_by_its_name_or_its_table(tmp_path):
    folder = tile_folder(tmp_path / "set", SET)
    (folder / "notes.txt").write_text("made by hand")
    assert_same(read_tileset(folder))
    assert_same(read_tileset(folder / "codes.csv"))


def test_a_table_with_compass_columns_named_codes_and_numbered_tiles(tmp_path):
    folder = tile_folder(tmp_path, SET)
    names = np.array(["red", "Light Blue"])[SET.codes.reshape(8, 4)]
    rows = [
        f"{k};{top};{right};{bottom.upper()};{left}" for k, (top, bottom, left, right) in enumerate(names)
    ]
    (folder / "codes.csv").write_text(
        "\r\n".join(["My tiles;;;;", "Tile;N;E;S;W", rows[0], *rows[:0:-1]]), encoding="utf-16"
    )
    assert_same(read_tileset(folder))


def test_a_black_tile_among_colour_tiles(tmp_path):
    folder = tile_folder(tmp_path, SET)
    expected = PACKED[SET.tiles]
    for index, tile in enumerate(SET.tiles):
        (folder / f"tile_{index}.png").write_bytes(png(COLOURS[tile], 8, 2))
    (folder / "tile_2.png").write_bytes(png(SET.tiles[2] % 2, 1))
    expected[2] = (SET.tiles[2] % 2).astype(int) * 0xFFFFFF
    assert_same(read_tileset(folder), tiles=expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("file,top,bottom,left,right\n", "", "no header"),
        ("file,", "picture,", "column named file"),
        ("tile_3.png", "tile_9.png", "line 5.*not there"),
        ("tile_3.png", "tile_2.png", "as line 4 does"),
        ("tile_3.png,0,", "tile_3.png,", "line 5, does not match"),
        ("tile_3.png,0,", "tile_3.png,O,", 'line 5.*"O"'),
    ],
)
def test_faulty_tables(tmp_path, old, new, message):
    table = tile_folder(tmp_path, SET) / "codes.csv"
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_tileset(tmp_path)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (png(SET.tiles[3, :4, :4]), "one size"),
        (png(SET.tiles[3] % 2, 1), "another palette or bit depth"),
        (png(SET.tiles[3], 8, 3, png_chunk(b"PLTE", bytes([2, 2, 2, 1, 1, 1, 0, 0, 0]))), "another palette"),
    ],
    ids=["size", "depth", "palette"],
)
def test_tiles_saved_in_different_ways(tmp_path, image, message):
    (tile_folder(tmp_path, SET) / "tile_3.png").write_bytes(image)
    with pytest.raises(InputError, match=message):
        read_tileset(tmp_path)


def grid_text(separator=" ", end="\n", cell="{}"):
    return "".join(separator.join(map(cell.format, row)) + end for row in GRID.tolist())


@pytest.mark.parametrize(
    "data",
    [
        grid_text("  ").encode(),
        grid_text(", ", ",\r\n").encode("utf-8-sig"),
        grid_text("\t", "\r").encode("utf-16"),
        grid_text(";", cell="{},0").encode("utf-16-be"),
        grid_text(",", cell='"{}"').encode("utf-16-le"),
        grid_text(cell="{:.18e}").encode(),
        ("# dlaždice\n\n" + grid_text(end=" # row\n")).encode("cp1250"),
        ("sep=;\n;;;;\n" + grid_text("", cell=";{}")).encode(),
    ],
    ids=range(8),
)
def test_tilings_as_people_save_them(tmp_path, data):
    (tmp_path / "tiling.txt").write_bytes(data)
    assert read_tiling(tmp_path / "tiling.txt", SET).tolist() == GRID.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n0\n", "line 2, has 1 tiles"),
        ("0,,0\n", "an empty cell"),
        ("#N/A,0\n0,0\n", '"#N/A"'),
        ("0,#DIV/0!\n", "#DIV/0!"),
        ("0 0.5\n", '"0.5"'),
        ("a,b\n0,0\n", "header with #"),
        ("0 8\n", "tiles 0 to 7"),
        ("0 -1\n", "tile -1"),
        ("0 1\n", "to its right with code 0 against 1"),
        ("0\n4\n", "below with code 0 against 1"),
        ("# nothing\n", "only blank lines"),
        ("0 " * 2049, "limit of 2,048"),
    ],
    ids=range(12),
)
def test_faulty_tilings(tmp_path, text, message):
    (tmp_path / "tiling.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_tiling(tmp_path / "tiling.txt", SET)


@pytest.mark.parametrize("tiling", [[0, 0], [[0.0]], [[True]], [[0, 0], [0]], [[]]])
def test_a_tiling_array_must_be_a_grid_of_integers(tiling):
    with pytest.raises(InputError, match="not a grid of integers"):
        check_tiling(tiling, SET)
