"""The quick helpers against numpy's own."""

import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

from covdsl.arrays import all_of, any_of, cells_of, either, seeded
from covdsl.linalg import is_regular, span, unit_rows, unit_span


@given(arrays(bool, array_shapes(min_dims=0, max_dims=3, min_side=0)))
def test_any_and_all_of_any_mask(mask):
    for view in (mask, mask.T, mask[()]):
        assert (any_of(view), all_of(view)) == (mask.any(), mask.all())


@given(arrays(bool, 3))
def test_either_takes_whole_points(mask):
    first = np.arange(27.0).reshape(3, 3, 3)
    assert (either(mask, first, -first) == np.where(mask[:, None, None], first, -first)).all()


def test_cells_are_broadcast_to_the_batch():
    one, many = np.arange(4.0).reshape(2, 2), np.ones((3, 1, 1))
    assert cells_of([one.T, one[:1]]).tolist() == [0, 2, 1, 3, 0, 1]
    assert cells_of([one, many]).tolist() == [[0, 1, 2, 3, 1]] * 3
    assert cells_of([one], (2,)).tolist() == [[0, 1, 2, 3]] * 2


def test_a_seed_gives_numpys_own_stream_each_time():
    expected = np.random.Generator(np.random.SFC64(5)).random(3)
    assert (seeded(5).random(3) == expected).all() and (seeded(5).random(3) == expected).all()


def test_a_few_matrices_are_judged_as_many_are():
    each = [np.eye(2), np.ones((2, 2)), -np.eye(2), np.diag([1e-30, 1e30]), np.full((2, 2), np.nan)]
    expected = [True, False, False, True, False]
    assert is_regular(np.array(each)).tolist() == expected
    assert is_regular(np.array(each * 9)).tolist() == expected * 9


def test_the_span_of_rows_of_any_lengths():
    random = np.random.default_rng(0)
    for count, rank in ((6, 6), (6, 4), (60, 50)):
        rows = random.normal(size=(count, rank)) @ random.normal(size=(rank, 200))
        rows *= 10.0 ** random.integers(-20, 20, (count, 1))
        found, lengths = unit_span(rows)
        assert found.nonzero.sum() == span(unit_rows(rows)[0]).nonzero.sum() == rank
        basis = found.combinations / lengths @ rows
        np.testing.assert_allclose(basis @ basis.T, np.diag(1.0 * found.nonzero), atol=1e-7)
