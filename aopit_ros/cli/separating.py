"""`aopit separate`."""

import itertools
import math
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..config import Config, with_values
from ..core.errors import AopitError
from ..core.files import replacing
from ..evaluation.replay import Replay
from ..io.clips import TABLE, ClipWriter, check_replaceable
from ..pipeline import Estimate
from .common import configured_input, echo_summary, need_geometry, progress_bar


def separate(options: Namespace) -> None:
    output: Path = options.output
    check_replaceable(output)
    with (
        configured_input(options, output) as (source, config),
        replacing(output, folder=True) as folder,
        progress_bar("separate") as progress,
    ):
        need_geometry(config)
        config = with_values(config, {"separation.enabled": True})
        replay, writer = Replay(source, config), ClipWriter(folder, config.talkers.enabled)
        session = replay.session
        try:
            for step in replay.steps(options.topic, progress):
                _write(writer, step.stamped.estimate, config, math.inf)
            for estimate in session.last_voices():
                _write(writer, estimate, config, session.elapsed_s)
            for utterance in session.last_utterances():
                writer.add_utterance(utterance, session.elapsed_s)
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


def _write(writer: ClipWriter, estimate: Estimate, config: Config, end_s: float) -> None:
    if estimate.voices:
        writer.add_beams(estimate.voices, config.separation.beams_deg, end_s)
    if estimate.talkers:
        for utterance in estimate.talkers.utterances:
            writer.add_utterance(utterance, end_s)
    elif estimate.voices:
        writer.add_tracks(estimate.voices, estimate.bearings, end_s)


def _keep(writer: ClipWriter, folder: Path, output: Path) -> str:
    """Moves the clips so far to where they replace nothing, and says where that is."""
    with suppress(AopitError):
        writer.close()
    if not writer.clips:
        return ""
    output = output.resolve()
    others = (output.with_name(f"{output.name}-partial{n}") for n in itertools.count(1))
    place = next(
        path for path in itertools.chain([output], others) if not next(path.glob("*"), None)
    )
    folder.replace(place)
    end_s = max(clip.end_s for clip in writer.clips)
    return f"The clips up to {end_s:.1f} s are kept in {place}, and listed in its {TABLE}."
