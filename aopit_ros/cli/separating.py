"""`aopit separate`."""

from argparse import Namespace
from contextlib import closing

from ..config import with_values
from ..core.files import replacing
from ..evaluation.replay import Replay
from ..io.clips import TABLE, ClipWriter, check_replaceable
from .common import configured_input, need_geometry, progress_bar


def separate(options: Namespace) -> None:
    check_replaceable(options.output)
    with (
        configured_input(options, options.output) as (source, config),
        replacing(options.output, folder=True) as folder,
        closing(ClipWriter(folder)) as writer,
        progress_bar("separate") as progress,
    ):
        need_geometry(config)
        replay = Replay(source, with_values(config, {"separation.enabled": True}))
        for step in replay.steps(options.topic, progress):
            writer.add(step.stamped.estimate)
        for estimate in replay.session.last_voices():
            writer.add(estimate, replay.session.elapsed_s)
    count, tracks = len(writer.clips), len({clip.id for clip in writer.clips})
    print(
        f"{replay.session.elapsed_s:.1f} s of input, {count} clip{'s' * (count != 1)} of {tracks} "
        f"track{'s' * (tracks != 1)}. They are listed in {options.output / TABLE}."
    )
