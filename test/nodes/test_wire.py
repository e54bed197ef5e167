"""The direct CDR code agrees with rclpy's own, at every alignment."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aopit_ros import AopitError
from aopit_ros.doa.bearing import Bearing
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.messages import DOA_ARRAY
from support.ros import MESSAGES, START_NS, message_class

from rclpy.serialization import deserialize_message, serialize_message  # isort: skip
from aopit_ros.nodes.wire import read_array_frame, write_doa_array  # isort: skip

NAMES = ["é" * (length // 2) + "x" * (length % 2) for length in range(9)]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_a_frame_is_read_as_it_was_sent(name, dtype):
    sent = Frame(np.arange(6).reshape(2, 3).astype(dtype), 8e3, 1e9, START_NS + 5, 2**40, name)
    read = read_array_frame(serialize_message(MESSAGES.array_frame(sent)))
    np.testing.assert_array_equal(read.samples, sent.samples)
    assert vars(read) | {"samples": 0} == vars(sent) | {"samples": 0}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [0, len(NAMES)])
def test_bearings_are_written_as_rclpy_reads_them(name, count):
    bearings = [
        Bearing(
            n, 0.1, 0.2, (1, 2, 3, 4), 5, 6, 7, (8, 9), beacon, 0.5, n % 2, n % 3, (0.6, 0.8, 0)
        )
        for n, beacon in enumerate(NAMES[:count])
    ]
    raw = write_doa_array(START_NS + 5, name, bearings)
    wanted = MESSAGES.doa_array(MESSAGES.header(START_NS + 5, name), bearings)
    assert repr(deserialize_message(raw, message_class(DOA_ARRAY))) == repr(wanted)


@given(st.integers(2, 80), st.binary(max_size=12), st.integers(4, 100))
def test_a_damaged_frame_is_read_or_refused(start, damage, length):
    raw = serialize_message(MESSAGES.array_frame(Frame(np.ones((2, 2), np.float32), 8e3)))
    with contextlib.suppress(AopitError):
        damaged = (raw[:start] + damage + raw[start + len(damage) :])[:length]
        assert read_array_frame(damaged).samples.ndim == 2
