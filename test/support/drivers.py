"""The audio drivers' message definitions, and recordings packed as each driver would send them."""

import numpy as np

HEADER = "std_msgs/Header header\n"
# Driver to its package, and each type's definition and the start of its published hash.
DRIVERS = {
    "ros-drivers": (
        "audio_common_msgs",
        {
            "AudioData": ("uint8[] data\n", "a9742fba1567e649"),
            "AudioDataStamped": (
                HEADER + "audio_common_msgs/AudioData audio\n",
                "6fc679d5a868ed68",
            ),
            "AudioInfo": (
                "uint8 channels\nuint32 sample_rate\nstring sample_format\nuint32 "
                "bitrate\nstring coding_format\n",
                "b3494d204e513d2c",
            ),
        },
    ),
    "mgonzs13": (
        "audio_common_msgs",
        {
            "AudioData": (
                "float32[] float32_data\nint32[] int32_data\nint16[] int16_data\nint8[] "
                "int8_data\nuint8[] uint8_data\n",
                "28873bc02f2963cb",
            ),
            "AudioInfo": (
                "int32 format\nint32 channels\nint32 rate\nint32 chunk\n",
                "2418e6f9b3639c28",
            ),
            "Audio": ("AudioData audio_data\nAudioInfo info\n", ""),
            "AudioStamped": (HEADER + "Audio audio\n", "f6ad36427cfe3e71"),
        },
    ),
    "audio_utils": (
        "audio_utils_msgs",
        {
            "AudioFrame": (
                HEADER
                + (
                    "string format\nuint32 channel_count\nuint32 sampling_frequency\nuint32 "
                    "frame_sample_count\nuint8[] data\n"
                ),
                "6387433d3f05359c",
            ),
        },
    ),
}
_WIDTHS = {"8": (8, 1), "16": (16, 2), "24": (24, 3), "padded_24": (24, 4), "32": (32, 4)}
# Each driver's name for an encoding, to its kind, bits and bytes.
AUDIO_UTILS = {
    f"{sign}_{name}": (sign[0], *size)
    for sign in ("signed", "unsigned")
    for name, size in _WIDTHS.items()
}
AUDIO_UTILS |= {"float": ("f", 32, 4), "double": ("f", 64, 8)}
GSTREAMER = {
    f"{sign}{name.replace('padded_24', '24_32')}{'LE' * (name != '8')}": (sign.lower(), *size)
    for sign in "SU"
    for name, size in _WIDTHS.items()
}
GSTREAMER |= {"F32LE": ("f", 32, 4), "F64LE": ("f", 64, 8)}
PORT_AUDIO = {1: "float32", 2: "int32", 8: "int16", 16: "int8", 32: "uint8"}
CASES = [
    *(("ros-drivers", "AudioDataStamped", name) for name in GSTREAMER),
    ("ros-drivers", "AudioData", "S16LE"),
    *(("mgonzs13", "AudioStamped", number) for number in PORT_AUDIO),
    *(("audio_utils", "AudioFrame", name) for name in AUDIO_UTILS),
]


def encodings_of(driver, kind):
    return [case[2] for case in CASES if case[:2] == (driver, kind)]


def pack(samples, kind, bits, width):
    """Little-endian bytes of samples of full scale 1."""
    if kind == "f":
        return samples.astype(f"<f{width}").view(np.uint8).ravel()
    whole = np.rint(samples.astype(float) * 2 ** (bits - 1)).clip(
        -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    ) + (kind == "u") * 2 ** (bits - 1)
    return np.ascontiguousarray(
        whole.astype("<i8").reshape(-1, 1).view(np.uint8)[:, :width]
    ).ravel()


def tolerance_deg(encoding):
    return 3.0 if encoding in ("S8", "U8", "signed_8", "unsigned_8", 16, 32) else 0.01


def driver_messages(messages, driver, kind, encoding, samples, rate, start_ns, size=512):
    """Yields (topic, time, message), built with an aopit_ros `Messages`."""

    def new(name, **fields):
        return messages.new(f"{DRIVERS[driver][0]}/{name}", **fields)

    channels = samples.shape[1]
    for index in range(0, len(samples), size):
        block, stamp = samples[index : index + size], start_ns + index * 10**9 // rate
        header = messages.header(stamp, "")
        if driver == "audio_utils":
            data = messages.flat(pack(block, *AUDIO_UTILS[encoding]), np.uint8)
            message = new(
                kind,
                header=header,
                format=encoding,
                channel_count=channels,
                sampling_frequency=rate,
                frame_sample_count=len(block),
                data=data,
            )
        elif driver == "mgonzs13":
            dtype = np.dtype(PORT_AUDIO[encoding])
            values = pack(block, dtype.kind, 8 * dtype.itemsize, dtype.itemsize).view(dtype)
            fields = {
                f"{name}_data": messages.flat(values if name == dtype.name else [], name)
                for name in PORT_AUDIO.values()
            }
            info = new("AudioInfo", format=encoding, channels=channels, rate=rate, chunk=size)
            message = new(
                kind,
                header=header,
                audio=new("Audio", audio_data=new("AudioData", **fields), info=info),
            )
        else:
            message = new(
                "AudioData", data=messages.flat(pack(block, *GSTREAMER[encoding]), np.uint8)
            )
            message = message if kind == "AudioData" else new(kind, header=header, audio=message)
            if index == 3 * size:
                yield (
                    "audio_info",
                    stamp,
                    new(
                        "AudioInfo",
                        channels=channels,
                        sample_rate=rate,
                        sample_format=encoding,
                        bitrate=0,
                        coding_format="wave",
                    ),
                )
        yield "audio", stamp + len(block) * 10**9 // rate, message


def type_store(driver, ros1=False):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, (package, definitions) = (
        get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY),
        DRIVERS[driver],
    )
    for name, (text, _) in definitions.items():
        store.register(get_types_from_msg(text, f"{package}/msg/{name}"))
    return store
