"""Message definitions for bags: this package's own, and the drivers' for bags that hold none."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from ..core.errors import import_extra

_HEADER = "std_msgs/Header header\n"
_ROS_DRIVERS = {
    "audio_common_msgs/msg/AudioData": "uint8[] data",
    "audio_common_msgs/msg/AudioDataStamped": _HEADER + "AudioData audio",
    "audio_common_msgs/msg/AudioInfo": "uint8 channels\nuint32 sample_rate\nstring "
    "sample_format\nuint32 bitrate\nstring coding_format",
}
_PORT_AUDIO = {
    "audio_common_msgs/msg/AudioData": "\n".join(
        f"{kind}[] {kind}_data" for kind in ("float32", "int32", "int16", "int8", "uint8")
    ),
    "audio_common_msgs/msg/AudioInfo": "int32 format\nint32 channels\nint32 rate\nint32 chunk",
    "audio_common_msgs/msg/Audio": "AudioData audio_data\nAudioInfo info",
    "audio_common_msgs/msg/AudioStamped": _HEADER + "Audio audio",
}
_AUDIO_UTILS = {
    "audio_utils_msgs/msg/AudioFrame": _HEADER
    + "string format\nuint32 channel_count\nuint32 sampling_frequency\n"
    + "uint32 frame_sample_count\nuint8[] data"
}


def _own_definitions() -> dict[str, str]:
    package = Path(__file__).resolve().parents[1]
    # Installed, the .msg files lie inside the package; in a source tree, beside it.
    folder = (
        package / "definitions" if (package / "definitions").is_dir() else package.parent / "msg"
    )
    return {
        f"aopit_ros/msg/{path.stem}": path.read_text(encoding="utf-8")
        for path in folder.glob("*.msg")
    }


@cache
def known_types(port_audio: bool = False) -> Any:
    """A store of the standard types and ours. Two drivers share a package name: choose one."""
    typesys = import_extra("rosbags.typesys", "bags")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, text in (
        _own_definitions() | _AUDIO_UTILS | (_PORT_AUDIO if port_audio else _ROS_DRIVERS)
    ).items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


def types_of(kind: str, definition: str, others: Iterable[str]) -> Any:
    """A store for one type, by its definition or else by the `others` that the bag holds."""
    if not definition.strip():
        return known_types(
            any(other in _PORT_AUDIO and other not in _ROS_DRIVERS for other in others)
        )
    typesys = import_extra("rosbags.typesys", "bags")
    store, separator = typesys.get_typestore(typesys.Stores.EMPTY), "=" * 80 + "\n"
    if definition.startswith(f"{separator}IDL: "):
        for part in definition.split(separator)[1:]:
            store.register(typesys.get_types_from_idl(part.partition("\n")[2]))
    else:
        store.register(typesys.get_types_from_msg(definition, kind))
    return store
