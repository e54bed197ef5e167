"""`aopit separate`."""

import itertools
from argparse import Namespace
from contextlib import nullcontext, suppress
from pathlib import Path

from ..config import with_values
from ..core.errors import AopitError
from ..core.files import replacing
from ..evaluation.replay import Replay
from ..io.clips import TABLE, ClipWriter, check_replaceable
from .common import configured_input, echo_summary, need_geometry, progress_bar


def separate(options: Namespace) -> None:
    output: Path = options.output
    check_replaceable(output)
    with (
        configured_input(options, output) as (source, config),
        # What a live input has given must outlast a kill.
        nullcontext(output) if source.live else replacing(output, folder=True) as folder,
        progress_bar("separate") as progress,
    ):
        need_geometry(config)
        config = with_values(config, {"separation.enabled": True})
        replay, writer = Replay(source, config), ClipWriter(folder, config.talkers.enabled)
        session = replay.session
        try:
            for step in replay.steps(options.topic, progress):
                writer.add(step.stamped.estimate, config.separation.beams_deg)
            writer.add_last(session)
        except (OSError, AopitError, KeyboardInterrupt) as error:
            if kept := _keep(writer, folder, output):
                if isinstance(error, OSError):
                    raise AopitError(f"Cannot write {output}: {error.strerror}. {kept}") from error
                raise type(error)(f"{error} {kept}".strip()) from error
            raise
        writer.close()
    kind = "talker" if config.talkers.enabled else "track"
    count = len(writer.clips)
    sources = len({clip.id for clip in writer.clips if clip.kind == kind})
    print(
        f"{session.elapsed_s:.1f} s of input, {count} clip{'s' * (count != 1)} of {sources} "
        f"{kind}{'s' * (sources != 1)}. They are listed in {output / TABLE}.{echo_summary(session)}"
    )


def _keep(writer: ClipWriter, folder: Path, output: Path) -> str:
    """Moves the clips so far to where they replace nothing, and says where that is."""
    with suppress(AopitError):
        writer.close()
    if not writer.clips:
        return ""
    output = output.resolve()
    others = (output.with_name(f"{output.name}-partial{n}") for n in itertools.count(1))
    places = itertools.chain([output], others)
    place = next(path for path in places if path == folder.resolve() or not any(path.glob("*")))
    folder.replace(place)
    end_s = max(clip.end_s for clip in writer.clips)
    return f"The clips up to {end_s:.1f} s are kept in {place}, and listed in its {TABLE}."
