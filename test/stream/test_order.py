from collections import Counter

import numpy as np
import pytest

from aopit_ros.stream.backlog import Backlog
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.order import FrameOrder
from aopit_ros.stream.problems import Problems

STEP_NS = 10**7


def placed(numbers, jitter_ns=0):
    """Frames of 10 ms that carry a stamp but no index, as the audio drivers send them."""
    order, rng = FrameOrder(Problems(len), Counter()), np.random.default_rng(0)
    found = []
    for number in numbers:
        stamp = 10**12 + number * STEP_NS + int(rng.uniform(-jitter_ns, jitter_ns))
        found += order.place(Frame(np.full((160, 2), number + 1.0), 16000, 0, stamp), 0)
    return found


def test_exact_stamps_show_losses_repeats_and_late_frames():
    found = placed([*range(10), 12, 12, 11, 13])
    assert [(entry.frame.samples[0, 0] - 1, entry.lost) for entry in found[9:]] == [
        (9, 0),
        (12, 320),
        (13, 0),
    ]


def test_jitter_is_no_loss_and_is_smoothed():
    found = placed(range(500), jitter_ns=2 * STEP_NS)
    assert [entry.lost for entry in found] == [0] * 500
    assert np.abs(np.diff([entry.stamp_ns for entry in found]) - STEP_NS).max() < STEP_NS / 10


def test_a_seek_loses_no_frame_and_follows_the_new_clock():
    found = placed([*range(1000, 1020), *range(40)])
    assert len(found) == 60
    assert found[-1].stamp_ns == 10**12 + 39 * STEP_NS


@pytest.mark.parametrize("middleware_times", [True, False])
def test_a_slow_node_sheds_enough_to_bound_its_delay(middleware_times):
    backlog, now, waits = Backlog(), 0.0, []
    for arrival in 100 + 0.01 * np.arange(2000):
        now = max(now, arrival)
        shed = backlog.must_shed(now, arrival * middleware_times, 0.01, 0.5)
        waits += [now - arrival] * (not shed)
        now += 0.0001 if shed else 0.02
    assert max(waits) < 0.55
    assert 900 < len(waits) < 1100


def test_a_source_that_pauses_is_not_shed_for_ever():
    backlog, times = Backlog(), 0.01 * np.arange(200) + 5 * (np.arange(200) >= 100)
    assert sum(backlog.must_shed(time, 0, 0.01, 0.5) for time in times) == 1
