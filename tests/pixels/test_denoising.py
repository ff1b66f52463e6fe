import signal

from mpi4py import MPI

import numpy as np
import pytest
from helpers import WORLD, assert_brackets
from scipy.optimize import lsq_linear

from cr_rt_duality import InputError, SolverError, load
from cr_rt_duality.pixels import denoising
from cr_rt_duality.pixels.channel import Channel
from cr_rt_duality.pixels.level import bound_pixels
from cr_rt_duality.pixels.solvers.iteration import PixelIteration
from cr_rt_duality.pixels.tiles import Band
from cr_rt_duality.problems import denoise


def stripes(row, rows, alpha):
    """The minimiser and its energy for an image that varies along x alone, from the 1D dual."""
    pixel = 1 / max(len(row), rows)
    differences = np.diff(np.eye(len(row)), axis=0).T / (alpha * pixel)
    u = row - differences @ lsq_linear(differences, row, (-1, 1), "bvls", tol=1e-14).x
    energy = np.abs(np.diff(u)).sum() + alpha / 2 * pixel * ((u - row) ** 2).sum()
    return np.tile(u, (rows, 1)), energy * rows * pixel


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def noisy_disc(side, seed=0):
    y, x = np.mgrid[:side, :side] / side
    truth = 0.2 + 0.6 * (np.hypot(x - 0.4, y - 0.5) < 0.3)
    return truth + np.random.default_rng(seed).normal(0, 0.08, truth.shape)


@pytest.mark.parametrize("seed", range(8))
def test_random_stripes_lie_within_the_bound(seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 40), random.integers(2, 40)
    dtype, white = [(np.uint8, 255), (np.float32, 1), (np.uint16, 65535), (float, 1)][seed % 4]
    row = (white * random.random(columns)).astype(dtype)
    alpha = max(rows, columns) * 10 ** random.uniform(-1, 2)
    exact, energy = stripes(row.astype(float) / white, rows, alpha)
    turn = np.transpose if seed >= 4 else np.asarray
    clean = denoise(turn(np.tile(row, (rows, 1))), alpha)
    assert_brackets(clean.results[0], energy)
    assert rms(clean.image / white - turn(exact)) <= clean.rms < 0.03


def test_the_bound_holds_across_tiles_and_after_one_level():
    row = np.random.default_rng(0).random(190)
    exact, energy = stripes(row, 40, 400)
    clean = denoise(np.tile(row, (40, 1)).T, 400, max_levels=1)
    assert_brackets(clean.results[0], energy)
    assert rms(clean.image - exact.T) <= clean.rms < 0.05


def test_the_bound_includes_the_rounding_to_whole_numbers():
    row = np.repeat(np.uint8([0, 3]), 4)
    exact, _ = stripes(row / 255, 8, 1000)
    clean = denoise(np.tile(row, (8, 1)), 1000, rtol=1e-4)
    assert 0.4 / 255 < rms(clean.image / 255 - exact) <= clean.rms < 0.6 / 255


def test_pixels_and_triangles_agree():
    image = noisy_disc(12)
    first, second = denoise(image, 60), denoise(image, 60, theta=0.8, rtol=0.02)
    a, b = first.results[0], second.results[0]
    assert max(a.lower, b.lower) <= min(a.upper, b.upper)
    assert rms(first.image - second.image) <= first.rms + second.rms
    assert max(first.rms, second.rms) < 0.1


def test_smaller_cells_meet_a_tighter_tolerance():
    image = noisy_disc(40)
    rough, tight = (denoise(image, 400, rtol=rtol) for rtol in (0.25, 0.03))
    a, b = rough.results[0], tight.results[0]
    assert b.converged
    assert b.dofs > 4 * a.dofs
    assert a.lower < b.lower < b.upper < a.upper
    assert rms(rough.image - tight.image) <= rough.rms + tight.rms
    assert b.gap < a.gap / 4
    assert tight.rms < rough.rms


def test_a_tolerance_out_of_reach_ends_with_the_reason():
    (result,) = denoise(noisy_disc(64), 640, rtol=1e-6, max_dofs=30_000).results
    assert not result.converged
    assert "max_dofs = 30,000" in result.reason
    assert result.guaranteed


def test_a_tolerance_out_of_reach_gives_no_less_than_one_within():
    image = np.tile(np.random.default_rng(1).random(8), (4, 1))
    within, beyond = (denoise(image, 40, **tolerance) for tolerance in ({"rtol": 1e-7}, {"tol": 0}))
    assert within.results[0].converged
    assert beyond.distance <= within.distance


def test_the_bound_is_far_below_the_noise_on_any_number_of_ranks():
    image = noisy_disc(96)
    shared, alone = (denoise(image, 960, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert shared.rms < 0.025
    assert shared.rms == pytest.approx(alone.rms, rel=0.02)
    assert rms(shared.image - alone.image) < 1e-3


def spoiled(array, random):
    """With noise of any size: everywhere, on the rim, or on a row, which may be in a margin."""
    array, rows = array.copy(), array.shape[-2]
    ends = [np.s_[..., 0], np.s_[..., -1], np.s_[..., 0, :], np.s_[..., -1, :]]
    places = [
        *ends,
        ...,
        np.s_[..., random.integers(rows), :],
        np.s_[..., random.integers(rows) :, :],
    ]
    place = places[random.integers(len(places))]
    noise = random.normal(random.normal(), random.choice([0, 1]), array[place].shape)
    array[place] += noise * 10.0 ** random.choice([-4, -3, -2, -1, 0, 3, 200])
    return array


# The ranks share 40 rows, and each computes all of 6.
@pytest.mark.parametrize(("shape", "cuts"), [((40, 6), 0), ((40, 6), 2), ((6, 9), 0), ((6, 9), 1)])
def test_spoiled_candidates_give_true_bounds(shape, cuts):
    alpha, column = 5 * max(shape), np.random.default_rng(cuts).random(shape[0])
    exact, energy = stripes(column, shape[1], alpha)
    channel = Channel.of(np.tile(column, (shape[1], 1)).T, 1.0, alpha)
    iteration = PixelIteration(WORLD, channel, lambda: None)
    iteration.use_double_precision()
    for _ in range(cuts):
        iteration.refine()
    iteration.advance(400)
    v, z = iteration.candidates()
    assert bound_pixels(WORLD, channel, v, z).gap < 1e-3 * energy
    for seed in range(80):
        random = np.random.default_rng([seed, WORLD.rank])
        image, flux = spoiled(v, random) if seed % 3 else v, spoiled(z, random) if seed % 4 else z
        level = bound_pixels(WORLD, channel, image, flux)
        assert level.upper - level.gap <= energy * (1 + 1e-12), seed
        assert level.upper >= energy * (1 - 1e-12), seed
        assert np.linalg.norm(level.picture - exact.T) / max(shape) <= level.distance, seed
        assert len(set(WORLD.allgather((level.upper, level.gap, level.picture.tobytes())))) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v, z: (np.where(v == v.max(), np.nan, v), z), "not finite"),
        (lambda v, z: (v, np.where(z == z.max(), np.inf, z)), "not finite"),
        (lambda v, z: (v[:, :, 1:], z), "does not fit"),
        (lambda v, z: (v, z[..., 1:]), "does not fit"),
        (lambda v, z: (v, z + 0j), "does not fit"),
    ],
)
def test_useless_candidates_on_one_rank_end_the_run_with_the_level_before(
    spoil, message, monkeypatch
):
    candidates, calls = PixelIteration.candidates, []

    def failing(iteration):
        calls.append(candidates(iteration))
        return spoil(*calls[-1]) if len(calls) > 1 and WORLD.rank == 0 else calls[-1]

    monkeypatch.setattr(PixelIteration, "candidates", failing)
    row = np.random.default_rng(0).random(4)
    with pytest.raises(SolverError, match=f"level 1: .*{message}") as caught:
        denoise(np.tile(row, (32, 1)), 100, tol=0)
    assert len(caught.value.result.history) == 1
    assert_brackets(caught.value.result, stripes(row, 32, 100)[1])


@pytest.mark.parametrize("has_callback", [False, True])
def test_the_rows_are_gathered_only_for_a_result(has_callback, monkeypatch):
    whole, gathers, seen = Band.whole, [], []

    def counted(band, own):
        # The iteration starts from the flux of coarser pictures.
        gathers.extend([band.comm.size] * (band.columns == 40))
        return whole(band, own)

    monkeypatch.setattr(Band, "whole", counted)
    callback = seen.append if has_callback else None
    (result,) = denoise(noisy_disc(40), 400, tol=0, max_levels=3, callback=callback).results
    assert len(result.history) == 3
    assert [len(one.history) for one in seen] == [1, 2, 3] * has_callback
    # The picture, the gaps and the two components of the flux.
    assert gathers == [WORLD.size if WORLD.size <= 2 else 1] * 4 * max(len(seen), 1)


def test_ctrl_c_keeps_the_finished_levels():
    def press(result):
        if len(result.history) == 2 and WORLD.rank == 0:
            signal.raise_signal(signal.SIGINT)

    row = np.random.default_rng(0).random(8)
    with pytest.raises(KeyboardInterrupt) as caught:
        denoise(np.tile(row, (32, 1)), 100, tol=0, callback=press)
    result = caught.value.result
    assert (len(result.history), result.reason) == (2, "the run was interrupted")
    assert_brackets(result, stripes(row, 32, 100)[1])


@pytest.mark.parametrize(
    ("progress", "delay", "is_shown"),
    [(None, 1e9, False), (None, 0, True), (True, 1e9, True), (False, 0, False)],
)
def test_without_a_terminal_only_long_runs_show_progress(
    progress, delay, is_shown, monkeypatch, capsys
):
    monkeypatch.setattr(denoising, "_LONG_SECONDS", delay)
    denoise(np.dstack([np.eye(4)] * 2), 40, max_levels=1, progress=progress)
    words = [line.split()[0] for line in capsys.readouterr().err.splitlines()]
    assert words == ["channel", "level", "0"] * 2 * (is_shown and WORLD.rank == 0)


@pytest.mark.parametrize("alpha", [1e-9, 1e9])
def test_extreme_weights_give_the_mean_or_the_image(alpha):
    image = noisy_disc(20)
    clean = denoise(image, alpha)
    assert rms(clean.image - (image if alpha > 1 else image.mean())) < 1e-3
    assert clean.rms < 0.01


def test_subclasses_of_arrays_count_as_plain_ones():
    image = noisy_disc(8)
    assert np.array_equal(denoise(np.ma.array(image), 80).image, denoise(image, 80).image)


def test_triangles_resolve_a_small_image_by_default():
    (result,) = denoise(np.pad(np.ones((5, 5)), 6), 340, theta=0.8).results
    assert result.gap <= 0.25 * result.upper


def test_a_result_has_its_functions_and_can_be_stored(folder):
    row = np.repeat([0.0, 1.0], [12, 18])
    exact, _ = stripes(row, 20, 50)
    (result,) = denoise(np.tile(row, (20, 1)), 50).results
    np.testing.assert_allclose(
        result.values_at([(0.1, 0.3), (0.9, 0.3)]), exact[0, [0, -1]], atol=0.02
    )
    result.save(folder / "result")
    assert load(folder / "result").gap == result.gap


def test_denoising_an_edge_with_a_known_minimiser():
    image = np.zeros((20, 30))
    image[:, 12:] = 1
    clean = denoise(image, alpha=50, rtol=0.05)
    height = 20 / 30
    exact = np.where(image, 1 - 1 / (50 * 0.6), 1 / (50 * 0.4))
    assert_brackets(clean.results[0], height * (1 - (1 / 0.4 + 1 / 0.6) / 100))
    assert np.sqrt(np.mean((clean.image - exact) ** 2)) <= clean.rms < 0.1


@pytest.mark.parametrize(("dtype", "channels"), [(np.uint8, ()), (np.uint16, (3,))])
def test_denoising_keeps_shape_type_and_orientation(dtype, channels):
    truth = np.full((24, 32, *channels), 0.25)
    truth[:8, :16] = 0.75
    noisy = truth + np.random.default_rng(0).uniform(-0.2, 0.2, truth.shape)
    white = np.iinfo(dtype).max
    clean = denoise((noisy * white).astype(dtype), alpha=200)
    assert (clean.image.shape, clean.image.dtype) == (truth.shape, dtype)
    assert np.std(clean.image / white - truth) < np.std(noisy - truth) / 2


@pytest.mark.parametrize(
    ("image", "alpha", "message"),
    [
        (np.zeros((4, 4)), 0, "alpha must be greater than 0"),
        (np.zeros(4), 1, "shape"),
        (np.full((4, 4), np.nan), 1, "NaN"),
        (np.ma.masked_equal(np.eye(4), 0), 1, "masked in row 0, column 1"),
        (np.zeros((4, 4), np.int64), 1, "uint8"),
        (np.broadcast_to(0.0, (6000, 6000)), 1, "limit"),
    ],
)
def test_bad_images(image, alpha, message):
    with pytest.raises(InputError, match=message):
        denoise(image, alpha)
