"""Studies of volumes, and studies that are given as dicts."""

import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import cKDTree

from parrve.errors import InputError
from parrve.microstructure.spheres import pack_spheres
from parrve.study import load_study
from parrve.study.source import cases, read_source

VOLUME = np.random.default_rng(0).random((6, 7, 8)) < 0.3
SOLID = {"conductivity": 2, "young": 200.0, "poisson": 0.25}


def study(microstructure=None, phase=None, **top):
    return {
        "physics": ["conduction", "elasticity"],
        "microstructure": microstructure or {"volume": VOLUME},
        "phases": {"a": {"value": 0, **SOLID}, "b": {"value": 1, **(phase or SOLID)}},
        **top,
    }


def test_a_volume_has_moduli_of_three_dimensions():
    conductivity, stiffness = np.diag([1.0, 2, 3]), np.diag(np.arange(1.0, 7))
    loaded = load_study(study(phase={"conductivity": conductivity, "stiffness": stiffness}))
    source = read_source(loaded)
    conduction, elasticity = (case.material.moduli for case in cases(loaded, source))
    assert np.array_equal(conduction, [2 * np.eye(3), conductivity]) and np.array_equal(
        elasticity[1], stiffness
    )
    assert np.linalg.inv(elasticity[0])[0] * 200 == pytest.approx([1, -0.25, -0.25, 0, 0, 0])
    assert np.array_equal(source.grid, VOLUME) and source.micrograph is None
    assert (source.fractions["b"], source.resident_bytes) == (VOLUME.mean(), VOLUME.size)
    assert source.heading == "Volume: 8 × 7 × 6 voxels" and loaded.rve.samples == "windows"


def test_a_dict_of_numpy_values_is_the_study_that_its_text_gives(tmp_path):
    np.save(tmp_path / "scan.npy", VOLUME)
    table = {
        "volume": tmp_path / "scan.npy",
        "crop": {"z": np.array([1, 5]), "x": (0, np.int8(6))},
        "dataset": None,
    }
    table |= {"pixel_size": np.float32([0.1, 0.1, 0.3]), "unit": np.str_("µm")}
    given = study(
        table,
        {"value": np.True_, "void": np.True_},
        seed=np.int64(3),
        rve={"mean_tolerance": np.float32(0.3)},
    )
    loaded = pickle.loads(pickle.dumps(load_study(given)))
    (tmp_path / "study.toml").write_text(loaded.text, encoding="utf-8")
    again = load_study(tmp_path / "study.toml")
    assert (loaded.path, loaded.seed, loaded.rve.mean_tolerance) == (None, 3, 0.3)
    assert (loaded.microstructure, loaded.rve) == (again.microstructure, again.rve)
    assert np.array_equal(read_source(loaded).grid[:, :, :], VOLUME[1:5, :, :6])
    with pytest.raises(InputError, match="an input of this study"):
        loaded.check_output(tmp_path / "scan.npy")


@pytest.mark.parametrize("convert", [np.asarray, np.float32, np.int64, np.ndarray.tolist, np.asfortranarray])
def test_arrays_of_any_type_give_one_source(convert):
    loaded = load_study(study({"image": convert(VOLUME[0])}))
    source = read_source(loaded)
    assert source.grid is source.micrograph.pages and source.grid.tolist() == [VOLUME[0].tolist()]
    assert source.digest == read_source(load_study(study({"image": VOLUME[0]}))).digest
    assert "shape (7, 8)" in tomllib.loads(loaded.text)["microstructure"]["image"]


def test_the_digest_follows_the_threshold():
    grey = np.arange(336).reshape(VOLUME.shape)
    digests = [
        read_source(load_study(study({"volume": grey, "threshold": t}))).digest for t in (100, 167, "otsu")
    ]
    assert digests[0] != digests[1] == digests[2]


def test_outside_may_be_a_class_that_has_no_phase():
    grey = np.pad(VOLUME * 50 + np.arange(8), ((0, 0), (2, 1), (0, 3)), constant_values=200)
    source = read_source(load_study(study({"volume": grey, "threshold": [30, 150], "outside": 2})))
    assert np.array_equal(source.grid, VOLUME)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (study(phase=SOLID | {"conductivity": np.eye(2)}), "is 2 × 2, but a volume needs 3 × 3"),
        (study(phase={"conductivity": 1, "stiffness": np.eye(3)}), "needs 6 × 6.*xx, yy, zz, yz, xz, xy"),
        (study(phase={"conductivity": 1, "lame": [-0.8, 1]}), "λ > −2μ/3"),
        (study({"image": VOLUME[0]}, SOLID | {"conductivity": np.eye(3)}), "needs 2 × 2"),
        (study(plane="strain"), "plane is for two-dimensional"),
        (study({"volume": VOLUME, "tile_size": 8}), "A volume has no tiles"),
        (study({"generator": "spheres", "codes": 2}), "A volume has no tiles"),
        (study({"volume": VOLUME, "page": 0}), "crop it in z"),
        (study({"volume": VOLUME, "crop": {"z": [0, 7]}}), r"with 6 pages \(z\)"),
        (study({"volume": VOLUME, "pixel_size": [1, 2], "unit": "um"}), r"\[x, y, z\]"),
        (study({"volume": VOLUME, "image": VOLUME}), "has image and volume"),
        (study({"volume": VOLUME[0]}), "write image in place of volume"),
        (study({"image": VOLUME}), "write volume in place of image"),
        (study({"volume": VOLUME * 1j}), "plain array of numbers"),
        (study({"volume": VOLUME * 2}), r"value 2 \(.* of the volume\)"),
        (study({"volume": VOLUME[:0]}), "no pixels"),
        (study({"volume": [[1, 2], [3]]}), "cannot be made an array"),
        (study({"volume": 3}), "a path or an array"),
        (study({"volume": np.ma.masked_equal(VOLUME, 0)}), "masked"),
        (study({"tiles": np.zeros((50, 50, 50))}), "too many entries"),
        (study({"generator": "spheres", "fraction": 0.6}), "jam before.*Lower fraction to 0.45"),
        (study({"generator": "spheres", "shape": [4, 60, 60]}), "has room for"),
        (study({"generator": "spheres", "shape": [60, 60]}), "pages, rows, columns"),
        (study({"generator": "spheres", "diameter": 1}), "too few to draw"),
        (study({"generator": "ellipses", "diameter": 9}), 'goes with generator = "spheres"'),
        (study(phases={0: SOLID}), "must be texts"),
        (study(phases=[SOLID]), "phases = "),
        (study(seed=object()), "seed is a object"),
        (study(rve=3), "rve = 3"),
        (VOLUME, "An array goes in the dict"),
        (None, "a NoneType"),
        ('physics = "conduction"\nseed = 1', "tomllib"),
        ({}, "is missing"),
    ],
)
def test_wrong_arguments_are_named(given, message):
    with pytest.raises(InputError, match=message):
        read_source(load_study(given))


@pytest.mark.parametrize(
    ("shape", "fraction", "diameter", "gap", "aspect"),
    [((40, 53, 64), 0.3, 7, 0.1, 1), ((48, 48, 48), 0.58, 8, 0, 1), ((60, 31, 40), 0.15, 6, 0.3, 2.5)],
)
def test_spheres(shape, fraction, diameter, gap, aspect):
    spheres = pack_spheres(np.random.default_rng(1), shape, fraction, diameter, gap, aspect)
    voxels, axes = spheres[:, :, :], spheres.semi_axes
    assert voxels.mean() == spheres.fraction == pytest.approx(fraction, abs=2e-4)
    assert (spheres.diameter, axes[0] / axes[1]) == pytest.approx((diameter, aspect), rel=0.01)
    centres = spheres.centres[((spheres.centres >= 0) & (spheres.centres < shape)).all(axis=1)]
    tree = cKDTree(centres / axes, boxsize=shape / axes)
    assert (
        len(centres) == spheres.count and tree.query(centres / axes, 2)[0][:, 1].min() >= 2 * (1 + gap) - 1e-9
    )
    distances = tree.query((np.indices(shape).reshape(3, -1).T + 0.5) / axes, distance_upper_bound=1)[0]
    assert np.array_equal(voxels.ravel(), distances < 1)
    assert np.array_equal(spheres[3:9, 20:31, 5:6], voxels[3:9, 20:31, 5:6])


def test_the_example_of_spheres_follows_its_seed():
    document = tomllib.loads((Path(__file__).parents[2] / "jobs" / "spheres.toml").read_text())
    document["microstructure"]["shape"] = [32, 32, 32]
    first, again, other = (read_source(load_study(document | {"seed": seed})) for seed in (1, 1, 2))
    assert first.digest == again.digest != other.digest
    assert first.fractions["spheres"] == first.grid[:, :, :].mean() == pytest.approx(0.25, abs=1e-3)
