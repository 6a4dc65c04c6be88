"""The ocean against the theory of shallow water, on grids small enough to be quick."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from filterbench.models import Lorenz63, lyapunov_exponents
from filterbench.models.derivatives.finite_differences import central_difference
from filterbench.models.ocean.altimetry import SurfaceHeight
from filterbench.models.ocean.cache import cached
from filterbench.models.ocean.model import DAY, Ocean

TINY = Ocean(columns=14, rows=18, spin_up=200)
STILL = Ocean(wind_stress=0, bottom_drag=0, friction_speed=0, beta=0)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def eddying():
    ocean = Ocean()
    return ocean, ocean.advance(np.zeros(ocean.size), 1500)


def mode(ocean, number):
    """The thicknesses of a vertical mode, from the linear equations h_tt = H·M·∇²h."""
    squares, shapes = np.linalg.eig(np.diag(ocean.thickness) @ ocean.pressure_matrix)
    return shapes[:, np.argsort(-squares)[number], None, None]


def test_the_papers_grid_has_its_302400_variables():
    assert Ocean(columns=140, rows=180).size == 302_400


def test_each_layer_keeps_its_mass_and_a_positive_thickness(eddying):
    ocean, state = eddying
    thickness = ocean.fields(state)[0]
    assert_allclose(thickness.mean(axis=(1, 2)), 0, atol=1e-9)
    assert thickness.std() > 10
    assert (thickness.min(axis=(1, 2)) + ocean.thickness > 0).all()


def test_the_eddying_flow_is_nearly_geostrophic(eddying):
    ocean, state = eddying
    actual = ocean.fields(state)[1:, :, 3:-3, 3:-3]
    balanced = ocean.fields(ocean.balanced(ocean.fields(state)[0]))[1:, :, 3:-3, 3:-3]
    assert np.linalg.norm(actual - balanced) < 0.25 * np.linalg.norm(actual)


def test_a_balanced_eddy_stays_and_an_unbalanced_one_does_not():
    ocean = replace(STILL)
    y, x = np.indices(ocean.shape[2:])
    state = ocean.balanced(mode(ocean, 1) * np.exp(-((x - 20) ** 2 + (y - 27) ** 2) / 25))
    unbalanced = np.where(np.arange(ocean.size) < ocean.size // 3, state, 0)
    drift = np.abs(ocean.advance(np.stack([state, unbalanced]), 10) - state).max(axis=1)
    assert drift[0] < 0.01 < 0.05 < drift[1]


def test_two_layers_have_the_textbook_wave_speeds():
    ocean = Ocean(thickness=(500.0, 4500.0), reduced_gravity=(0.02,))
    assert_allclose(ocean.wave_speeds(), np.sqrt([9.81 * 5000, 0.02 * 500 * 4500 / 5000]), 2e-3)


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("axis", [0, 1])
def test_an_internal_seiche_has_its_modes_period(number, axis):
    ocean = replace(STILL, coriolis=0)
    cells, extent = ocean.shape[2 + axis], (STILL.length, STILL.width)[axis]
    pattern = mode(ocean, number) * np.cos(
        np.pi * (np.indices(ocean.shape[2:])[axis] + 0.5) / cells
    )
    state = np.concatenate([pattern.ravel(), np.zeros(2 * pattern.size)])
    frequency = np.pi * ocean.wave_speeds()[number] / extent * DAY
    moved = state
    for day in range(1, 13):
        moved = ocean.advance(moved, 1)
        # Velocities are half a substep behind, which shifts the phase by up to 0.02.
        assert moved @ state / (state @ state) == pytest.approx(np.cos(frequency * day), abs=0.03)


def test_an_eddy_drifts_west_at_the_long_rossby_speed():
    ocean = replace(STILL, beta=Ocean.beta)
    y, x = np.indices(ocean.shape[2:])
    shape = mode(ocean, 1)
    state = ocean.balanced(shape * np.exp(-((x - 26) ** 2 + (y - 26.5) ** 2) / 50))
    weights = (ocean.fields(ocean.advance(state, 60))[0] * shape).sum(axis=0) ** 2
    speed = ((weights * x).sum() / weights.sum() - 26) * ocean.dx / (60 * DAY)
    radius = ocean.wave_speeds()[1] / STILL.coriolis
    assert speed == pytest.approx(-Ocean.beta * radius**2, rel=0.1)


def test_a_western_boundary_current_returns_the_sverdrup_transport():
    ocean = Ocean(columns=28, rows=36, wind_stress=0.001, friction_speed=0.02)
    state, transport = ocean.advance(np.zeros(ocean.size), 360), 0
    for _ in range(120):
        state = ocean.advance(state, 3)
        transport += np.array(ocean.thickness) @ ocean.fields(state)[2, :, 8] / 120
    sverdrup = -2 * np.pi * ocean.wind_stress / (1025 * ocean.length * ocean.beta)
    assert transport[10:24].mean() == pytest.approx(sverdrup, rel=0.05)
    assert transport.argmax() <= 1
    assert transport.max() > 10 * abs(sverdrup)


def test_the_flow_is_chaotic(eddying):
    ocean, state = eddying
    [exponent] = lyapunov_exponents(ocean, state, np.random.default_rng(0), 1, 900, interval=30)
    assert exponent > 1 / 400


def test_a_run_depends_on_its_own_state_alone():
    ocean = replace(TINY)
    state = ocean.start()
    together = ocean.advance(np.stack([np.full(ocean.size, np.nan), state]), 5)
    assert np.isnan(together[0]).any()
    assert_array_equal(together[1], ocean.advance(ocean.advance(state, 2), 3))


def test_the_tangent_agrees_with_central_differences(eddying):
    ocean, state = eddying
    directions = np.stack([ocean.advance(state, 10) - state, np.zeros(ocean.size)])
    expected = central_difference(lambda x: ocean.advance(x, 10), state, directions)
    error = ocean.tangent(state, directions, 10)[1] - expected
    assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(expected)


def test_altimetry_samples_the_surface():
    ocean = replace(TINY)
    state = ocean.start()
    assert_allclose(SurfaceHeight(ocean, 3)(state), ocean.field(state)[1::3, 1::3].ravel())
    with pytest.raises(ValueError, match="use 1 to 14"):
        SurfaceHeight(ocean, 15)
    with pytest.raises(ValueError, match='kind = "ocean"'):
        SurfaceHeight(Lorenz63(), 1)


def test_a_spin_up_that_blows_up_names_the_remedy():
    with pytest.raises(ValueError, match="lower wind_stress"):
        replace(TINY, wind_stress=1e3).start()


def test_the_cache_goes_by_settings_and_code_and_survives_damage(cache, tmp_path):
    calls, source = [], tmp_path / "code.py"

    def fetch(settings):
        return cached(lambda: calls.append(0) or [np.array(len(calls))], settings, (source,))[0]

    source.write_text("old")
    assert [fetch("a"), fetch("a"), fetch("b")] == [1, 1, 2]
    source.write_text("new")
    assert fetch("a") == 3
    for path in cache.glob("*.npz"):
        path.write_bytes(path.read_bytes()[:50])
    assert [fetch("a"), fetch("a")] == [4, 4]


def test_the_ocean_works_without_a_cache_folder(cache):
    cache.write_text("a file is in the way")
    ocean = replace(TINY)
    assert_array_equal(ocean.start(), ocean.advance(np.zeros(ocean.size), TINY.spin_up))
