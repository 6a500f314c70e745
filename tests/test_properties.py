"""A few problems of each nonlinear family. benchmarks/properties.py runs hundreds."""

import pytest

from nonlinear import FAMILIES, check


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fit_beats_the_truth_in_any_spelling_with_the_right_errors(family):
    assert {name: fault for name, fault in check(family, seed=0).items() if fault} == {}


def test_a_maximum_beyond_a_ridge_to_infinity():
    """From the wrong signs, the loadings grow without limit as the factor's variance vanishes."""
    assert check("shared_loadings", 425)["rescaled"] is None
