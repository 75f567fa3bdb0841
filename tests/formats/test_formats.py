"""Files that other libraries wrote, the axes and pixel sizes that they state, and valid files that look odd."""

import errno
import json
import shutil
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
from input_samples import COLOURS, LABELS, PACKED, STACK, png, png_chunk
from PIL import Image

from parrve.errors import InputError
from parrve.formats import hdf5
from parrve.formats.images.calibration import Calibration
from parrve.formats.isolation import decoding
from parrve.formats.micrographs import read_image

WRITTEN = Path(__file__).parents[1] / "data" / "formats"
_z, _y, _x = np.indices((3, 5, 7))
VOLUME = (_x + 2 * _y**2 + 5 * _z) % 7 % 3 * 300

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "image"


@pytest.mark.parametrize(
    "name",
    sorted(path.name for path in WRITTEN.iterdir() if path.suffix not in (".md", ".h5", ".raw", ".zraw")),
)
def test_files_of_vtk_and_itk(name):
    keys = {"two_arrays": {"dataset": "phase"}, "channels": {"channel": 1}}.get(Path(name).stem, {})
    read = read_image(WRITTEN / name, volume=True, **keys)
    assert np.array_equal(read.pages, VOLUME // (300 if name.startswith("bytes") else 1))
    assert read.survey.header.calibration == Calibration((0.5, 0.25, 2), None)
    assert np.array_equal(read_image(WRITTEN / name, page=1, **keys).pages[0], read.pages[1])
    if keys:
        with pytest.raises(InputError, match=f"{next(iter(keys))} = "):
            read_image(WRITTEN / name, volume=True)


@pytest.mark.parametrize("plugin", ["blosc", "zstd", "lz4", "bzip2"])
def test_hdf5_compressed_by_plugins(plugin):
    grid = read_image(WRITTEN / "plugins.h5", volume=True, dataset=plugin).grid
    assert np.array_equal(grid[1:, 3:, 5:20], np.tile(VOLUME, (1, 4, 4))[1:, 3:, 5:20])


def test_a_plugin_that_is_missing_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match=r"HDF5 plugin \(bitshuffle.*hdf5plugin"):
        read_image(WRITTEN / "plugins.h5", volume=True, dataset="bitshuffle")


@pytest.mark.parametrize("encoding", ["raw", "ascii", "bzip2"])
def test_nrrd_with_units(tmp_path, encoding):
    header = {"encoding": encoding, "spacings": [2, 3, 0.004], "units": ["um", "microns", "mm"]}
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME.astype(">i2"), header, index_order="C")
    read = read_image(tmp_path / "a.nrrd", volume=True)
    assert np.array_equal(read.pages, VOLUME) and read.survey.header.calibration == Calibration(
        (2, 3, 4), "um"
    )


@pytest.mark.parametrize("name", ["header.nhdr", "detached.mhd", "ascii.vtk", "ascii.vti"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_texts_that_an_editor_saved(tmp_path, name, encoding, newline):
    for data in ("header.raw", "detached.zraw"):
        shutil.copy(WRITTEN / data, tmp_path)
    (tmp_path / name).write_text((WRITTEN / name).read_text(), encoding, newline=newline)
    assert np.array_equal(read_image(tmp_path / name, volume=True).pages, VOLUME)


def test_a_header_and_its_data_in_a_zip(file):
    with zipfile.ZipFile(file, "w") as archive:
        for name in ("header.nhdr", "header.raw", "README.md"):
            archive.write(WRITTEN / name, f"scan/{name}")
    assert np.array_equal(read_image(file, volume=True).grid, VOLUME)


def test_a_header_leads_to_no_other_folder(tmp_path):
    (tmp_path / "scan").mkdir()
    shutil.copy(WRITTEN / "header.raw", tmp_path)
    header = tmp_path / "scan" / "a.nhdr"
    header.write_text((WRITTEN / "header.nhdr").read_text().replace("header.raw", "../header.raw"))
    with pytest.raises(InputError, match="not in its folder"):
        read_image(header, volume=True)
    with pytest.raises(InputError, match=r"Name header\.nhdr"):
        read_image(WRITTEN / "header.raw")


def write_mat_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.transpose(array)).attrs["MATLAB_class"] = np.bytes_("uint8")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    "write",
    [write_mat_73, lambda path, **arrays: scipy.io.savemat(path, arrays, appendmat=False)],
    ids=["7.3", "5"],
)
def test_matlab_has_rows_columns_and_pages(file, write):
    write(file, scan=np.moveaxis(STACK, 0, -1), spacing=[[1.0, 1.0, 2.0]])
    assert np.array_equal(read_image(file, volume=True).pages, STACK)
    assert np.array_equal(read_image(file, page=2).pages[0], STACK[2])
    write(file, rgb=COLOURS[LABELS], labels=LABELS)
    assert np.array_equal(read_image(file, dataset="labels").pages[0], LABELS)
    assert np.array_equal(read_image(file, dataset="rgb").pages[0], PACKED[LABELS])


def rows_of(array, separator=" ", form="{}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in array.tolist())


NUMBERED = "".join(f"{row},{line}\n" for row, line in enumerate(rows_of(LABELS, ",").splitlines()))
TEXTS = {
    "pgm": (b"P5\n# a remark\n11 7\n2\n" + LABELS.tobytes(), LABELS),
    "pgm, 16 bit": (
        b"P5 11 7 1000\n" + (LABELS.astype(int) * 500).astype(">u2").tobytes(),
        LABELS.astype(int) * 500,
    ),
    "pgm, text": (b"P2\n11 7\n2\n" + rows_of(LABELS).encode(), LABELS),
    "pbm": (b"P4\n11 7\n" + np.packbits(LABELS % 2, axis=1).tobytes(), LABELS % 2),
    "ppm": (b"P6\n11 7\n255\n" + COLOURS[LABELS].tobytes(), PACKED[LABELS]),
    "savetxt": (rows_of(LABELS, form="{:.18e}").encode(), LABELS),
    "spreadsheet": (rows_of(LABELS, ";", "{},0").replace("\n", "\r\n").encode("utf-16"), LABELS),
    "pandas": (f",{','.join(map(str, range(11)))}\n{NUMBERED}".encode(), LABELS),
    "named columns": ((rows_of(np.arange(11)[None], "\t", "X{}") + rows_of(LABELS, "\t")).encode(), LABELS),
    "pages": ("\n".join(map(rows_of, STACK)).encode(), STACK),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_netpbm_and_text_grids(file, kind):
    data, expected = TEXTS[kind]
    file.write_bytes(data)
    assert np.array_equal(read_image(file, page="all").pages.squeeze(), expected)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.txt", b"0 1 0\n1 1\n0 1 1\n", "line 2, has 2 values"),
        ("a.csv", b"0,1,0\n1,x,1\n0,1,1\n", 'line 2, has "x"'),
        ("a.csv", b"3,4,1\n" * 50, "as a list has"),
        ("a.dcm", bytes(128) + b"DICM", "DICOM.*Fiji"),
        ("a", bytes(344) + b"n+1\0", "NIfTI"),
        ("a.am", b"# AmiraMesh 3D\n1 2 3", "Amira"),
        ("a.tif.gz", b"\x1f\x8b\x08\0", "gzip.*Unpack"),
        ("a.png", b"<!DOCTYPE html>", "failed download"),
        ("a.txm", b"\xd0\xcf\x11\xe0", "Xradia"),
        ("a.vtu", b'<VTKFile type="UnstructuredGrid">', "Resample To Image"),
        ("a.vtk", b"# vtk DataFile Version 3.0\nmesh\nASCII\nDATASET POLYDATA\n", "Resample To Image"),
        ("a.tif", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_what_is_not_read_is_named_with_the_way_out(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / name)


def tiff_with(**options):
    return lambda file, array, axes: tifffile.imwrite(
        file, array, photometric="minisblack", metadata={"axes": axes}, **options
    )


def ilastik(file, array, axes):
    with h5py.File(file, "w") as hdf:
        tags = json.dumps({"axes": [{"key": axis.lower()} for axis in axes]})
        hdf.create_dataset("exported_data", data=array).attrs["axistags"] = tags


def bare(file, array, _):
    with file.open("wb") as stream:
        np.save(stream, array)


@pytest.mark.parametrize(
    ("write", "axes"),
    [
        (tiff_with(imagej=True), "ZCYX"),
        (tiff_with(imagej=True), "TZYX"),
        (tiff_with(ome=True), "CZYX"),
        (tiff_with(ome=True), "ZTYX"),
        (tiff_with(), "TZYX"),
        (ilastik, "XYZC"),
        (ilastik, "TZYX"),
        (bare, "ZYXC"),
        (bare, "CZYX"),
    ],
)
def test_channels_and_time_points_are_never_pooled(file, write, axes):
    (other,) = set(axes) - set("ZYX")
    key = "channel" if other == "C" else "time"
    write(
        file, np.stack([STACK * 0 + 7, STACK]).transpose([f"{other}ZYX".index(axis) for axis in axes]), axes
    )
    for keys in ({"volume": True}, {"page": "all"}):
        with pytest.raises(InputError, match=rf"(?s)several.*{key} = 0"):
            read_image(file, **keys)
        assert np.array_equal(read_image(file, **keys, **{key: 1}).pages, STACK)
    assert np.array_equal(read_image(file, page=3, channel=1).pages[0], STACK[3])
    with pytest.raises(InputError, match="0 to 1, so 2 does not exist"):
        read_image(file, volume=True, channel=2)


def test_a_page_alone_still_counts_through_a_hyperstack(file):
    tiff_with(imagej=True)(file, np.stack([STACK * 0, STACK], axis=1), "ZCYX")
    read = read_image(file, page=5)
    assert np.array_equal(read.pages[0], STACK[2]) and "counts through them all" in read.warnings[0]


def test_slices_that_were_saved_as_time_points(file):
    tiff_with(imagej=True)(file, STACK, "TYX")
    with pytest.raises(InputError, match='time = "all"'):
        read_image(file, volume=True)
    assert np.array_equal(read_image(file, volume=True, time="all").pages, STACK)


def test_one_channel_of_a_colour_and_one_series_of_several(file):
    assert np.array_equal(read_image(COLOURS[LABELS], channel=1).pages[0], 255 * (LABELS == 1))
    with tifffile.TiffWriter(file, ome=True) as tiff:
        for array in (STACK[:2] * 0, STACK):
            tiff.write(array, metadata={"axes": "ZYX"})
    with pytest.raises(InputError, match="holds 2 images"):
        read_image(file, volume=True)
    assert np.array_equal(read_image(file, volume=True, dataset="1").pages, STACK)


@pytest.mark.parametrize("classes", [2, 3, 4, 6])
@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_probabilities_give_the_likeliest_class(file, classes, dtype):
    shares = np.random.default_rng(0).dirichlet(np.ones(classes), (9, 12, 14))
    shares = (shares if dtype is np.float32 else np.rint(255 * shares)).astype(dtype)
    likeliest = shares.argmax(axis=-1)
    read = read_image(shares, volume=True)
    assert np.array_equal(read.pages, likeliest) and read.survey.likeliest_of == classes
    assert np.array_equal(read_image(shares[0]).pages[0], likeliest[0])
    assert np.array_equal(read_image(np.moveaxis(shares[0], -1, 0)).pages[0], likeliest[0])
    tiff_with(imagej=True)(file, np.moveaxis(shares, -1, 1), "ZCYX")
    assert np.array_equal(read_image(file, volume=True, threshold="otsu").pages, likeliest)
    assert np.array_equal(read_image(file, volume=True, channel=1, threshold=0.3).pages, shares[..., 1] > 0.3)
    with pytest.raises(InputError, match="probabilities of"):
        read_image(file, volume=True, threshold=0.5)
    with pytest.raises(InputError, match="write image in place of volume"):
        read_image(shares[0], volume=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"imagej": True, "resolution": (20, 10), "metadata": {"axes": "ZYX", "unit": "micron", "spacing": 3}},
         Calibration((0.05, 0.1, 3), "um")),
        ({"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeZ": 50,
                                    "PhysicalSizeZUnit": "nm"}}, Calibration((2, 2, 0.05), "um")),
        ({"resolution": (4000, 2000), "resolutionunit": "CENTIMETER"}, Calibration((2.5, 5), "um")),
        ({"resolution": (5080, 5080), "resolutionunit": "INCH"}, Calibration((5, 5), "um")),
        ({"resolution": (300, 300), "resolutionunit": "INCH"}, None),
        ({"resolution": (37.8, 37.8), "resolutionunit": "CENTIMETER"}, None),
        ({"imagej": True, "resolution": (72, 72), "metadata": {"axes": "ZYX", "unit": "inch"}}, None),
        ({"imagej": True, "metadata": {"axes": "ZYX", "unit": "pixel"}}, None),
        ({}, None),
    ],
)  # fmt: skip
def test_a_tiffs_calibration_but_not_a_screens(file, options, expected):
    tifffile.imwrite(file, STACK, **options)
    assert read_image(file, volume=True).survey.header.calibration == expected


def slices(folder, names):
    for number, name in enumerate(names):
        (folder / name).write_bytes(png(LABELS * 0 + number))
    return folder


@pytest.mark.parametrize(
    ("names", "order", "warning"),
    [
        (["s10.png", "s9.png", "S11.PNG", "notes.txt", ".s8.png"], [1, 0, 2], None),
        (["v2_5.png", "v2_10.png", "v2_15.png"], [0, 1, 2], None),
        (["s1.png", "s2.png", "s4.png", "s5.png", "s9.png"], [0, 1, 2, 3, 4], "gap: 3, 6 to 8 missing"),
        (["rec_spr.png", "rec1.png", "rec2.png"], [1, 2], "left out: rec_spr.png"),
        (["top.png", "bottom.png"], [1, 0], "order of their names"),
    ],
)
def test_slices_are_in_the_order_of_their_numbers(tmp_path, names, order, warning):
    read = read_image(slices(tmp_path, names), volume=True)
    assert read.pages[:, 0, 0].tolist() == order
    assert warning in read.warnings[0] if warning else not read.warnings


@pytest.mark.parametrize(
    ("names", "message", "pattern"),
    [
        (["a1.png", "b1.png", "a2.png", "b2.png"], r'(?s)several series.*"a\*.png"', "b*"),
        (["z1_c0.png", "z1_c1.png", "z2_c0.png", "z2_c1.png"], "same number", "*_c1.png"),
    ],
)
def test_a_folder_of_two_series_needs_a_pattern(tmp_path, names, message, pattern):
    with pytest.raises(InputError, match=message):
        read_image(slices(tmp_path, names), volume=True)
    assert read_image(tmp_path, volume=True, dataset=pattern).pages[:, 0, 0].tolist() == [1, 3]


@pytest.mark.parametrize(("data", "message"), [(png(LABELS, 4), "differs"), (png(LABELS)[:60], "is damaged")])
def test_the_slice_at_fault_is_named(tmp_path, data, message):
    (slices(tmp_path, ["s0.png", "s1.png"]) / "s2.png").write_bytes(data)
    with pytest.raises(InputError, match=rf"s2\.png {message}"):
        read_image(tmp_path, volume=True)


def test_a_fax_tiff_beyond_pillows_limit(file, monkeypatch):
    pages = [Image.fromarray(page == 1) for page in STACK]
    pages[0].save(file, "TIFF", compression="group4", save_all=True, append_images=pages[1:])
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert np.array_equal(read_image(file, volume=True).pages, STACK == 1) and Image.MAX_IMAGE_PIXELS == 10


def test_a_png_with_megabytes_of_text(file):
    file.write_bytes(png(LABELS, chunks=png_chunk(b"zTXt", b"log\0\0" + zlib.compress(b"a" * 2**21))))
    assert np.array_equal(read_image(file).pages[0], LABELS)


@pytest.mark.parametrize("size", [4096, 2**17])
def test_hdf5_with_a_user_block(file, size):
    with h5py.File(file, "w", userblock_size=size) as hdf:
        hdf["labels"] = LABELS
    assert np.array_equal(read_image(file).pages[0], LABELS)


WRITER = "import h5py, sys; f = h5py.File(sys.argv[1], 'a', libver='latest'); f.flush(); print(flush=True); input()"


def test_hdf5_that_another_program_or_this_one_has_open(file):
    with h5py.File(file, "w", libver="latest") as hdf:
        hdf["labels"] = STACK
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, file], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline() == b"\n"
        assert np.array_equal(read_image(file, volume=True).pages, STACK)
        other.communicate(b"\n")
    with h5py.File(file, "a"):
        assert np.array_equal(read_image(file, volume=True).pages, STACK)


def test_an_older_hdf5_is_not_asked_to_skip_locks(file, monkeypatch):
    asked = []
    monkeypatch.setattr(h5py.version, "hdf5_version_tuple", (1, 10, 5))
    monkeypatch.setattr(h5py, "File", lambda *_, **options: asked.append(options))
    monkeypatch.setattr(hdf5.os, "environ", {})
    hdf5.open_file(file, "w", libver="v110")
    assert (asked, hdf5.os.environ) == ([{"libver": "v110"}], {"HDF5_USE_FILE_LOCKING": "FALSE"})


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.EIO, "Input/output error"),
        PermissionError(errno.EACCES, "Permission denied"),
        OSError(f"Unable to open file (unable to lock file, errno = {errno.EAGAIN}, error message = 'busy')"),
    ],
)
def test_a_failing_disk_is_not_damage(error):
    with pytest.raises(InputError, match="cannot be read") as refusal, decoding("scan.h5"):
        raise error
    assert "damaged" not in str(refusal.value)
