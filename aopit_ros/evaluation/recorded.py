"""The outputs that a live run recorded in a bag, as steps to score."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import AopitError
from ..core.limits import MAX_TABLE_S
from ..io.inputs import Input
from ..pipeline import Estimate
from ..stream.frames import stamp_of
from ..stream.messages import (
    DOA_ARRAY,
    FIX,
    SUBSPACE,
    TALKER_ARRAY,
    TALKER_MERGE,
    read_bearings,
    read_fix,
    read_subspace,
)
from ..stream.session import Stamped
from ..stream.talker_messages import read_talkers
from .replay import Step
from .timeline import Timeline, without_wild

_BESIDE = {
    "subspace": SUBSPACE,
    "pose": FIX,
    "talkers": TALKER_ARRAY,
    "talker_merges": TALKER_MERGE,
}


def recorded_steps(source: Input, name: str = "") -> Iterator[Step]:
    own = [
        topic
        for topic, kind in source.topics.items()
        if kind == DOA_ARRAY and not topic.endswith("truth/doa")
    ]
    if not source.bag or (not name and len(own) != 1):
        raise AopitError(
            f"Choose the recorded DoaArray topic with --topic. {source.path} has: "
            f"{', '.join(own) or 'none'}."
        )
    topic = source.need_topic(name, [DOA_ARRAY]) if name else own[0]
    *beside, merged = (
        source.find_topic(f"{topic.rpartition('/')[0]}/{leaf}", [kind])
        for leaf, kind in _BESIDE.items()
    )
    merges = defaultdict(list)
    for event in source.bag.messages([merged]) if merged else ():
        merges[stamp_of(event.message)].append((event.message.number, event.message.into))
    subspaces, fixes, people = (Timeline(source, other) if other else None for other in beside)
    for time_s, stamp, message in _timed(source, topic):
        subspace, fix, talkers = (
            found[0]
            if line and (found := line.around(stamp)) and stamp_of(found[0]) == stamp
            else None
            for line in (subspaces, fixes, people)
        )
        estimate = Estimate(
            time_s,
            read_bearings(message),
            subspace and read_subspace(subspace),
            talkers=talkers and replace(read_talkers(talkers), merges=merges.get(stamp, ())),
        )
        yield Step(
            Stamped(estimate, stamp, message.header.frame_id),
            fix and read_fix(fix, stamp / 1e9),
        )


def _timed(source: Input, topic: str) -> Iterator[tuple[float, int, Any]]:
    """Each message, after its time in seconds and its stamp.

    Time counts from one estimate before the first, and goes on where the clock restarts or is set.
    """
    assert source.bag
    messages = enumerate(event.message for event in source.bag.messages([topic]))
    entries = without_wild((stamp_of(message), (n, message)) for n, message in messages)
    first = list(itertools.islice(entries, 4))
    step = max(int(np.median(np.diff([stamp for stamp, _ in first]))), 0) if first[1:] else 0
    elapsed, last = 0, 2**63
    for count, (stamp, (number, message)) in enumerate(itertools.chain(first, entries)):
        if number > count:
            source.problems.report(f"Messages on {topic} with wild stamps are left out.")
        elapsed += stamp - last if 0 <= stamp - last < MAX_TABLE_S * 1e9 else step
        last = stamp
        yield elapsed / 1e9, stamp, message
