"""Damaged input is read or refused, in bounded memory. `make fuzz` does this for longer."""

import tracemalloc

import numpy as np
import pytest

pytest.importorskip("rosbags")

from support.parsers import PARSERS, damaged, good, read


@pytest.mark.parametrize("name", PARSERS)
def test_damage_never_gives_a_traceback(name, tmp_path):
    data = good(name, tmp_path)
    assert read(name, tmp_path, data)
    tracemalloc.start()
    try:
        for seed in range(25 if name in ("mcap", "sqlite") else 150):
            read(name, tmp_path, damaged(data, np.random.default_rng(seed)))
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()
