from contextlib import suppress
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from aopit_ros.config import build_config
from aopit_ros.core import limits
from aopit_ros.core.errors import AopitError
from aopit_ros.stream.frames import FrameDecoder
from aopit_ros.stream.pcm import Encoding, encode
from support.drivers import AUDIO_UTILS, GSTREAMER, PORT_AUDIO, pack

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies

FORMATS = GSTREAMER | AUDIO_UTILS
SAMPLES = np.array([[-1, -0.5], [0, 1 / 128], [0.25, 127 / 128]])
names = st.sampled_from([*FORMATS, "cf32", "ci16_be", "cu8", "cs24"]) | st.text(max_size=8)
counts = st.integers(0, 4) | st.integers(-(2**31), 2**32)
payloads = st.binary(max_size=50) | st.binary(min_size=48, max_size=48)
dtypes = st.sampled_from(["f4", "f8", *(kind + size for kind in "iu" for size in "1248")])
numbers = st.builds(
    lambda data, dtype: np.frombuffer(data[: len(data) // 8 * 8], dtype), payloads, dtypes
)


def fields(**parts):
    return st.builds(Fields, **parts)


dimensions = st.lists(fields(label=st.sampled_from(["", "channels"]), size=counts), max_size=4)
messages = st.one_of(
    fields(
        first_sample=counts,
        encoding=names,
        data=payloads,
        channels=counts,
        sample_rate=st.floats(),
        center_frequency=st.floats(),
    ),
    fields(
        sampling_frequency=counts,
        format=names,
        data=payloads,
        channel_count=counts,
        frame_sample_count=counts,
    ),
    fields(layout=fields(dim=dimensions, data_offset=counts.map(abs)), data=numbers),
    fields(
        audio_data=fields(**{f"{name}_data": numbers for name in PORT_AUDIO.values()}),
        info=fields(format=st.sampled_from([0, 4, *PORT_AUDIO]), channels=counts, rate=counts),
    ),
    fields(data=payloads),
)
infos = fields(
    sample_format=names,
    coding_format=st.sampled_from(["wave", "mp3"]),
    channels=counts,
    sample_rate=counts,
)


@pytest.mark.parametrize("name", FORMATS)
def test_each_encoding_decodes_exactly(name):
    data = pack(SAMPLES, *FORMATS[name])
    np.testing.assert_array_equal(Encoding(name).decode(data, 2), SAMPLES)
    if name.endswith("LE"):
        swapped = data.reshape(-1, FORMATS[name][2])[:, ::-1].tobytes()
        np.testing.assert_array_equal(Encoding(name[:-2] + "BE").decode(swapped, 2), SAMPLES)


def test_iq_is_interleaved_i_then_q():
    decoded = Encoding("ci16_le").decode(b"\0\x40\0\xe0\0\0\0\x80", 2)
    np.testing.assert_array_equal(decoded, [[0.5 - 0.25j, -1j]])


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_encoding_loses_nothing(dtype):
    samples = np.random.default_rng(0).standard_normal((5, 6)).view("c16" if "c" in dtype else "f8")
    samples = samples.astype(dtype)[:, ::-1]
    name, data = encode(samples)
    np.testing.assert_array_equal(Encoding(name).decode(data, samples.shape[1]), samples)


@pytest.mark.parametrize(
    ("encoding", "size", "channels", "cause"),
    [
        ("mp3", 4, 1, "Unknown sample encoding"),
        ("s16", 6, 2, "whole number"),
        ("s16", 4, 0, "channel count"),
        ("s16", 0, limits.MAX_VECTOR_LENGTH + 1, "channel count"),
        ("s16", limits.MAX_FRAME_BYTES + 2, 1, "limit"),
    ],
)
def test_a_bad_frame_names_the_cause(encoding, size, channels, cause):
    message = Fields(first_sample=0, encoding=encoding, data=bytes(size), channels=channels)
    with pytest.raises(AopitError, match=cause):
        FrameDecoder(build_config({})).decode(message)


def test_a_float_multi_array_is_held_to_the_frame_limit():
    data = np.zeros(limits.MAX_FRAME_BYTES // 4 + 4, np.float32)
    with pytest.raises(AopitError, match="limit"):
        FrameDecoder(build_config({"input.channel_count": 4})).decode(
            Fields(layout=Fields(dim=[], data_offset=0), data=data)
        )


@hypothesis.settings(max_examples=600)
@hypothesis.given(
    messages, st.none() | infos, st.sampled_from(["", "s24", "cf32"]), st.integers(0, 3)
)
def test_any_message_decodes_or_raises_the_packages_error(message, info, encoding, channels):
    decoder = FrameDecoder(
        build_config({"input.encoding": encoding, "input.channel_count": channels})
    )
    decoder.take_info(info)
    with suppress(AopitError):
        samples = decoder.decode(message).samples
        assert samples.ndim == 2
        assert samples.dtype.kind in "fc"
