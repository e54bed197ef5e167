from contextlib import suppress

import pytest
import yaml

from aopit_ros import load_config
from aopit_ros.arrays.configured import geometry_of
from aopit_ros.config import build_config, dump_config
from aopit_ros.config.model import declarations
from aopit_ros.core import limits
from aopit_ros.core.errors import AopitError

BODY = """\
array:
  frame_id: tête
  positions: [0.01, 0.0, 0.0, -0.01, 0.0, 0.0]
tracker:
  method: opit
  alpha: 1.0
frontend:
  channel_health: false
"""
EXPECTED = build_config(
    {
        "array.frame_id": "tête",
        "array.positions": [0.01, 0, 0, -0.01, 0, 0],
        "tracker.method": "opit",
        "tracker.alpha": 1.0,
        "frontend.channel_health": False,
    }
)


def under(*keys, body=BODY):
    for key in reversed(keys):
        body = f"{key}:\n" + "".join(f"  {line}\n" for line in body.splitlines())
    return body


CLEAN = under("/**", "ros__parameters")
FLAT = "[0.01, 0.0, 0.0, -0.01, 0.0, 0.0]"
SPELLINGS = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "letter case": CLEAN.upper().replace("TÊTE", "tête"),
    "1 for 1.0": CLEAN.replace("1.0", "1").replace("0.0,", "0,"),
    "exponents": CLEAN.replace("0.01", "1e-2"),
    "nested lists": CLEAN.replace(FLAT, "[[0.01, 0, 0], [-0.01, 0, 0]]"),
    "x and y only": CLEAN.replace(FLAT, "[[0.01, 0], [-0.01, 0]]"),
    "dotted keys": BODY.replace("frontend:\n  ", "frontend."),
    "a node's name": under("/robot/ears", "ros__parameters"),
    "a namespace": under("robot", "tracker", "ros__parameters"),
    "no wrapper": BODY,
    "no wrapper under /**": under("/**"),
    "other nodes": CLEAN + under("amcl", "ros__parameters", body="alpha1: 0.2"),
    "a decimal comma": CLEAN.replace("1.0", "1,0"),
    "empty rows and a title": "# My array\n\n" + CLEAN.replace("\n", "\n\n"),
    "no-break spaces": CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("parameters") / "array.yaml"

    def run(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        config = load_config(path)
        geometry_of(config.array)
        return config

    return run


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_give_the_clean_result(text, load):
    assert load(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_give_the_clean_result(encoding, load):
    assert load(SPELLINGS["CRLF"].encode(encoding)) == EXPECTED


def test_a_code_page_is_named_and_keeps_all_but_its_own_letters(load, caplog):
    assert load(CLEAN.encode("cp1252")).tracker == EXPECTED.tracker
    assert "Save it as UTF-8" in caplog.text


LAUGHS = "".join(f"- &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(9))
REFUSALS = {
    "misspelt": (CLEAN.replace("alpha", "alhpa"), "line 8.*tracker.alpha"),
    "misspelt section": (BODY.replace("tracker:", "trakcer:"), "tracker.method"),
    "misspelt and empty": ("array.prest:", "array.preset"),
    "misspelt wrapper": (under("/**", "ros_parameters"), "ros__parameters"),
    "misspelt choice": ("tracker.method: opti", "opit"),
    "misspelt preset": ("array.preset: respeaker_usb", "respeaker_usb_v2"),
    "set twice": (BODY + "tracker.alpha: 0.5", "already set in line 6"),
    "channel twice": (BODY + "array.channels: [1, 1]", "channel 1 twice"),
    "too few channels": (BODY + "array.channels: [1]", "1 channels for 2"),
    "one place": (BODY.replace("-0.01", "0.01"), "same place"),
    "two layouts": (BODY + "array.preset: ps3_eye", "only one"),
    "thousands": ("input.sample_rate: 16,000", "decimals or thousands"),
    "commas in a list": ("array.positions: [0,01, 0,0, 0,0, -0,01, 0,0, 0,0]", "decimal comma"),
    "commas in rows": ("array.positions: [[0,25, 0], [-0,25, 0]]", "decimal comma"),
    "semicolons": ("doa.band_hz: [200; 3000]", "commas"),
    "a title": ("My array\n" + CLEAN, "line 2: not valid YAML"),
    "tabs": (CLEAN.replace("  ", "\t"), "not tabs"),
    "not a number": ("tracker.alpha: .nan", "finite"),
    "out of range": ("tracker.alpha: 2", "from 0.01 to 1"),
    "empty": ("", "no parameters"),
    "binary": (b"RIFF\0\0\0\0", "not a text file"),
    "an object": ("array.preset: !!python/name:math.pi ''", "tags"),
    "two trackers": (under("a", "ros__parameters") + under("b", "ros__parameters"), "unclear"),
    "no such character": ('array.preset: "\\U00110000"', "not valid YAML"),
    "a control character": ('array.calibration: "~a\\0"', "control character"),
    "too deep": ("a: " + "[" * 5000, "nested"),
    "too large": ("#" * (limits.MAX_TEXT_BYTES + 1), "limit"),
    "endless": ("a: &a [*a]", "expands"),
    "huge": ("a:\n- &a0 [0]\n" + LAUGHS, "expands"),
    "endless key": ("a: [&a {*a : 1}]", "expands"),
}


@pytest.mark.parametrize(("content", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_refusal_names_its_cause(content, message, load):
    with pytest.raises(AopitError, match=message):
        load(content)


def test_a_dumped_config_reads_back(load):
    assert load(dump_config(EXPECTED)) == EXPECTED


def test_paths_are_relative_to_the_file_and_overrides_win(tmp_path):
    (path := tmp_path / "a.yaml").write_text("array.calibration: c.yaml\ntracker.alpha: 0.5")
    config = load_config(path, {"tracker.alpha": 0.7})
    assert (config.array.calibration, config.tracker.alpha) == (str(tmp_path / "c.yaml"), 0.7)


def test_arbitrary_input_raises_only_our_error(load):
    hypothesis = pytest.importorskip("hypothesis")
    st = hypothesis.strategies
    names = st.sampled_from([*declarations(("a",)), "/**", "ros__parameters", "array", "<<", ""])
    words = st.sampled_from(["a", "line", "circle", "grid", "krakensdr", "beacons", "cauchy", "~"])
    values = st.recursive(
        st.none() | st.booleans() | st.integers(-2, 9) | st.floats() | st.text(max_size=5) | words,
        lambda inner: st.lists(inner, max_size=6) | st.dictionaries(names, inner, max_size=3),
        max_leaves=8,
    )
    damaged = st.builds(
        lambda at, cut, new: CLEAN[:at] + new + CLEAN[at + cut :],
        st.integers(0, len(CLEAN)),
        st.integers(0, 9),
        st.text("[]{}:,-&*!|>'\"\\%?#~\n\t 01e.", max_size=4),
    )

    @hypothesis.settings(max_examples=200)
    @hypothesis.given(st.binary() | damaged | st.dictionaries(names, values, max_size=3))
    def feed(content):
        with suppress(AopitError):
            load(yaml.safe_dump(content) if isinstance(content, dict) else content)

    feed()


@pytest.mark.parametrize(
    "value", [None, "", "a", "beacons", -1, 0, 2, 1e308, True, [], [[]], [None], [1, [2]], {"a": 1}]
)
def test_any_parameter_takes_or_refuses_any_kind_of_value(value, load):
    for name in declarations():
        with suppress(AopitError):
            load(yaml.safe_dump({name: value}))
