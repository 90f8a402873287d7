"""Sets of sites, against Python's own sets."""

import numpy as np
import pytest

from acfem.atomistics import keys


@pytest.mark.parametrize("seed", range(20))
def test_dilation_adds_each_offset_to_each_site(seed):
    rng, dim = np.random.default_rng(seed), 2 + seed % 2
    sites = rng.integers(-6, 7, (0 if seed == 0 else rng.integers(1, 200), dim))
    offsets = rng.integers(-2, 3, (rng.integers(0, 30), dim))
    wanted = {tuple(site + offset) for site in sites for offset in [0, *offsets]}
    found = keys.dilate(keys.union(keys.encode(sites)), offsets)
    assert (np.diff(found) > 0).all()
    assert set(map(tuple, keys.decode(found, dim))) == wanted


@pytest.mark.parametrize("seed", range(5))
def test_rows_give_back_their_keys_in_any_order(seed):
    given = np.cumsum(np.random.default_rng(seed).choice([1, 1, 1, 0, 2, -5], 100))
    first, lengths = keys.rows(given)
    assert len(first) < len(given)
    assert np.array_equal(keys.from_rows(first, lengths), given)
