import itertools

import numpy as np
import pytest
from input_samples import EIGHT_CODES, eight_tiles

from parrve.errors import InputError
from parrve.tiles.assembly import assemble, realization, tile_frequencies
from parrve.tiles.tileset import TileSet


def with_codes(codes):
    codes = np.reshape(codes, (-1, 2, 2))
    return TileSet(np.zeros((len(codes), 2, 2), dtype=np.uint8), codes)


def fitting(codes, above, left):
    return [
        tile
        for tile in range(len(codes))
        if (above is None or codes[tile][0][0] == codes[above][0][1])
        and (left is None or codes[tile][1][0] == codes[left][1][1])
    ]


def row_by_row(codes, draws):
    grid = {}
    for (y, x), draw in np.ndenumerate(draws):
        choices = fitting(codes, grid.get((y - 1, x)), grid.get((y, x - 1)))
        grid[y, x] = choices[int(draw * len(choices))]
    return np.reshape(list(grid.values()), draws.shape)


def can_get_stuck(codes):
    """Try every way to fill 2 × 2 places."""
    for corner in range(len(codes)):
        rights, belows = fitting(codes, None, corner), fitting(codes, corner, None)
        if not rights or not belows or not all(fitting(codes, r, b) for r in rights for b in belows):
            return True
    return False


def random_codes(count):
    rng = np.random.default_rng(0)
    return [rng.integers(0, 2, (rng.integers(1, 10), 2, 2)) for _ in range(count)]


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (5, 9), (9, 5)])
def test_assembly_equals_plain_scanline_assembly(shape):
    codes = np.concatenate([EIGHT_CODES, EIGHT_CODES[:3]]) * [[7], [-40]] + 3
    expected = row_by_row(codes, np.random.default_rng(4).random(shape))
    assert assemble(with_codes(codes), shape, np.random.default_rng(4)).tolist() == expected.tolist()


def test_exactly_the_sets_with_dead_ends_are_refused():
    accepted = 0
    for codes in random_codes(400):
        if can_get_stuck(codes.tolist()):
            with pytest.raises(InputError, match="dead end"):
                with_codes(codes)
        else:
            accepted += 1
            expected = row_by_row(codes.tolist(), np.random.default_rng(5).random((6, 6)))
            assert assemble(with_codes(codes), (6, 6), np.random.default_rng(5)).tolist() == expected.tolist()
    assert 50 < accepted < 350


def test_a_realization_depends_on_seed_size_and_index_alone():
    tileset = eight_tiles()
    drawn = {key: realization(tileset, key[0], 6, key[1]) for key in itertools.product((0, 1), repeat=2)}
    assert len({tiling.tobytes() for tiling in drawn.values()}) == 4
    assert realization(tileset, 1, 6, 0).tolist() == drawn[1, 0].tolist()


def test_rendering_puts_rows_along_y():
    tileset, tiling = eight_tiles(), np.array([[0, 3, 5], [7, 1, 2]])
    expected = np.block([[tileset.tiles[index] for index in row] for row in tiling])
    assert tileset.render(tiling).tolist() == expected.tolist()


def test_frequencies_in_closed_form():
    assert tile_frequencies(eight_tiles()) == pytest.approx(np.full(8, 1 / 8), abs=1e-13)
    # Down a column, code 0 stays with probability 1/2 and code 1 always returns to 0.
    chain = with_codes([[0, 0, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0]])
    assert tile_frequencies(chain) == pytest.approx(np.full(3, 1 / 3), abs=1e-12)


def test_frequencies_match_a_count_for_uneven_sets():
    rng = np.random.default_rng(6)
    for extra in range(1, 4):
        tileset = with_codes(np.concatenate([EIGHT_CODES, rng.integers(0, 2, (extra, 2, 2))]))
        tiling = assemble(tileset, (400, 400), rng)[50:, 50:]
        assert tile_frequencies(tileset) == pytest.approx(
            np.bincount(tiling.ravel()) / tiling.size, abs=0.005
        )


@pytest.mark.parametrize(
    ("tiles", "codes", "message"),
    [
        (np.zeros((8, 3, 4), int), EIGHT_CODES, "square tiles"),
        (np.zeros((8, 3, 3), int), EIGHT_CODES.reshape(8, 4), r"need \(8, 2, 2\)"),
        (np.zeros((8, 3, 3)), EIGHT_CODES, "integers"),
    ],
)
def test_malformed_tile_sets_are_refused(tiles, codes, message):
    with pytest.raises(InputError, match=message):
        TileSet(tiles, codes)
