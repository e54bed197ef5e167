"""The outputs that a live run recorded in a bag, as steps to score."""

from collections.abc import Iterator

from ..core.errors import AopitError
from ..io.inputs import Input
from ..pipeline import Estimate
from ..stream.frames import stamp_of
from ..stream.messages import (
    DOA_ARRAY,
    FIX,
    SUBSPACE,
    TALKER_ARRAY,
    read_bearings,
    read_fix,
    read_subspace,
)
from ..stream.session import Stamped
from ..stream.talker_messages import read_talkers
from .replay import Step
from .timeline import Timeline


def recorded_steps(source: Input, name: str = "") -> Iterator[Step]:
    """Time counts from one estimate before the first, and goes on where the clock restarts."""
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
    beside = [
        source.find_topic(f"{topic.rpartition('/')[0]}/{leaf}", [kind])
        for leaf, kind in (("subspace", SUBSPACE), ("pose", FIX), ("talkers", TALKER_ARRAY))
    ]
    subspaces, fixes, people = (Timeline(source, other) if other else None for other in beside)
    first = [
        stamp_of(event.message)
        for event, _ in zip(source.bag.messages([topic]), range(2), strict=False)
    ]
    step, elapsed, stamp = max(first[-1] - first[0], 0), 0, 2**63
    for event in source.bag.messages([topic]):
        last, stamp = stamp, stamp_of(event.message)
        elapsed += stamp - last if stamp >= last else step
        subspace, fix, talkers = (
            found[0]
            if line and (found := line.around(stamp)) and stamp_of(found[0]) == stamp
            else None
            for line in (subspaces, fixes, people)
        )
        estimate = Estimate(
            elapsed / 1e9,
            read_bearings(event.message),
            subspace and read_subspace(subspace),
            talkers=talkers and read_talkers(talkers),
        )
        yield Step(
            Stamped(estimate, stamp, event.message.header.frame_id),
            fix and read_fix(fix, stamp / 1e9),
        )
