"""The answer in words and as data, and the fit of a sweep."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from post_samples import finished, made_up_sweep, read_once  # noqa: F401

import parrve
from parrve.cli import main
from parrve.mechanics.materials import isotropic_stiffness

UNIT = np.eye(2)


@pytest.fixture
def stored(tmp_path_factory):
    return lambda name: parrve.read_results(finished(name, tmp_path_factory.getbasetemp()))


def fits(results):
    return {fit["branch"]: fit for fit in parrve.summary_dict(results)["sweep"]["fits"]}


def words(results, **options):
    return " ".join(parrve.summary(results, **options).split())


def test_one_phase_gives_its_own_constants_under_every_estimate(stored):
    conduction, elasticity = parrve.summary_dict(stored("uniform"))["cases"]
    assert list(conduction["constants"]) == ["voigt", "hs_upper", "kubc", "subc", "hs_lower", "reuss"]
    for found in conduction["constants"].values():
        assert found["k_1"]["value"] == pytest.approx(2) and "direction" not in found
    for found in elasticity["constants"].values():
        assert [found[f"isotropic_{name}"]["value"] for name in ("young", "poisson")] == pytest.approx(
            [3, 0.3]
        )
    assert conduction["rve_chi"] is None
    text = words(stored("uniform"))
    assert text.startswith("conduction: the RVE is 2 × 2 tiles = 42 × 42 pixels.")
    assert "E = 3.000 ± 0.000, ν = 0.300 ± 0.000" in text and "E′_x" in text


def test_moduli_in_pascals_share_one_exponent(stored):
    results = stored("uniform")
    case = results.cases["conduction"]
    sizes = {size: replace(at, kubc=1e10 * at.kubc, subc=1e10 * at.subc) for size, at in case.sizes.items()}
    material = replace(case.material, moduli=1e10 * case.material.moduli)
    results.cases[case.name] = replace(case, sizes=sizes, material=material)
    assert "moduli in 1e9 k_xx k_yy k_xy Voigt 20.00 20.00 0 " in words(results)
    assert "(KUBC) 20.00 ± 0.00" in words(results)


def test_hashin_shtrikman_is_withheld_with_the_reason(stored):
    conduction = parrve.summary_dict(stored("lopsided"))["cases"][0]
    assert list(conduction["classical_bounds"]) == ["voigt", "reuss"]
    assert "is anisotropic" in conduction["why_no_hashin_shtrikman"]

    results = stored("sweep")
    case = results.cases["conduction_x0.01"]
    stretch = np.diag([1.0, 1.3])
    layered = {size: replace(at, kubc=stretch @ at.kubc @ stretch) for size, at in case.sizes.items()}
    results.cases[case.name] = replace(case, sizes=layered)
    assert "do not apply: they need an isotropic material" in words(results, tables=True)
    assert "hs_upper" not in parrve.summary_dict(results)["cases"][0]["classical_bounds"]


def test_hashin_shtrikman_lies_about_an_isotropic_material(stored):
    results = stored("sweep")
    case, share = parrve.summary_dict(results)["cases"][1], results.setup.fractions[1]
    assert case["name"] == "conduction_x0.75" and case["why_no_hashin_shtrikman"] is None
    assert_allclose(case["classical_bounds"]["hs_lower"], 2 * (1 + share / 5) / (1 - share / 5) * UNIT)
    assert_allclose(case["classical_bounds"]["voigt"], (2 + share) * UNIT)
    assert_allclose(case["tensors"]["kubc"]["mean"], case["classical_bounds"]["hs_upper"], atol=0.05)


@pytest.mark.parametrize("name", ["lopsided", "voids", "sweep", "uniform"])
def test_show_prints_strict_json(name, tmp_path_factory, capsys):
    path = finished(name, tmp_path_factory.getbasetemp())
    assert main(["show", str(path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed == parrve.summary_dict(parrve.read_results(path))


def test_conduction_is_fitted_on_the_true_absolute_contrast(stored):
    # The grain is twice as conductive before the factor. Sizes are 2 √κ, but for those that must be left out.
    sizes = {1 / 200: 20, 1 / 18: 6, 0.5: 2, 0.6: 2, 8: 8, 5000: None}
    results = made_up_sweep(stored("sweep"), [UNIT, 2 * UNIT], sizes)
    fit, per_tile = fits(results)["absolute"], 21 / results.setup.fidelity.chi
    assert (fit["a"], fit["b"], fit["b_error"]) == pytest.approx((2 * per_tile, 0.5, 0), abs=1e-9)
    assert len(fit["cases"]) == 3 and fit["left_out"] == ["conduction_x0.6", "conduction_x5000"]
    assert "κ is the conductivity of grain over that of matrix" in words(results)


def test_elasticity_is_fitted_on_soft_and_stiff_apart(stored):
    moduli = [isotropic_stiffness(3, 0.3), isotropic_stiffness(30, 0.1)]
    results = made_up_sweep(stored("sweep"), moduli, {0.001: 40, 0.01: 4, 1: 5})
    found = fits(results)
    assert found["soft"]["b"] == pytest.approx(-1) and found["soft"]["b_error"] is None
    assert found["stiff"]["a"] is None
    text = words(results)
    assert "Young's modulus of grain over that of matrix" in text
    assert "only two contrasts" in text and "κ > 1: no fit from 1 point" in text


def test_mirrored_contrasts_alone_give_no_fit(stored):
    assert fits(made_up_sweep(stored("sweep"), [UNIT, UNIT], {0.1: 5, 10: 6}))["absolute"]["b"] is None


def test_without_one_contrast_the_factor_stands_in_and_says_so(stored):
    results = made_up_sweep(stored("sweep"), [UNIT, np.diag([1.0, 9.0])], {0.1: 5, 10: 6})
    assert set(fits(results)) == {"soft", "stiff"}
    assert parrve.summary_dict(results)["cases"][0]["contrast"] is None
    assert "κ is the factor on the moduli of grain" in words(results)


def test_a_sweep_of_twelve_ends_short_and_warns_once(stored):
    results = made_up_sweep(stored("sweep"), [UNIT, UNIT], {2.0**power: 3 + power for power in range(1, 13)})
    assert len(parrve.summary(results).splitlines()) < 32
    assert words(results).count("max_realizations = 3 ended") == 1
    assert all(case["warnings"] for case in parrve.summary_dict(results)["cases"])
    assert words(results, tables=True).count("Level II passes") == 12


def test_smaller_samples_are_offered_only_where_they_are_not_biased(stored):
    results = stored("voids")
    case = results.cases["conduction"]

    def advice(bias):
        sizes = {
            size: replace(at, statistics=replace(at.statistics, p_mean=1 + bias * (size == 2)))
            for size, at in {**case.sizes, 4: case.sizes[3]}.items()
        }
        changed = replace(case, sizes=sizes, scatter=replace(case.scatter, size=12.0))
        return words(replace(results, cases={case.name: changed}))

    assert "does as well: 36 of 2 × 2, or 9 of 4 × 4 tiles." in advice(0.005)
    assert "does as well: 9 of 4 × 4 tiles. Still smaller ones may be biased" in advice(0.06)
