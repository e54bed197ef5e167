"""Every parameter, declared once. An empty list, empty text or 0 means "not set" where noted."""

# `parameter` returns a dataclass field, which the linter cannot see.
# ruff: noqa: RUF009

from dataclasses import dataclass, replace
from functools import cached_property

from ..core import limits
from .declare import parameter

SCENARIOS = ("laplace", "cauchy", "mixed", "harsh", "doa", "talkers", "beacons", "machines")
METHODS = ("aopit", "opit", "afapi", "trpast", "robusta")
Floats = tuple[float, ...]
Integers = tuple[int, ...]


@dataclass(frozen=True)
class ArrayConfig:
    preset: str = parameter("", "A known array, with its channel map; `aopit presets` lists them.")
    positions: Floats = parameter((), "x, y, z of each sensor, in metres.", -1e4, 1e4, group=3)
    shape: str = parameter(
        "",
        "A regular layout: a line along y, a counter-clockwise circle from +x, or an xy grid.",
        choices=("line", "circle", "grid"),
    )
    count: int = parameter(0, "Sensors on a line or circle.", 0, limits.MAX_ARRAY_SENSORS)
    rows: int = parameter(0, "Rows of a grid, along y.", 0, limits.MAX_ARRAY_SENSORS)
    columns: int = parameter(
        0, "Columns of a grid, along x, numbered first.", 0, limits.MAX_ARRAY_SENSORS
    )
    spacing: float = parameter(0.0, "Metres between neighbours on a line or grid.", 0, 1e4)
    radius: float = parameter(
        0.0, "Radius of a circle or of the krakensdr preset, in metres.", 0, 1e4
    )
    channels: Integers = parameter(
        (),
        "The input channel of each sensor, counted from 0. Empty: all, in order.",
        0,
        limits.MAX_VECTOR_LENGTH,
        kind=int,
    )
    carrier_hz: float = parameter(
        0.0, "Centre frequency of IQ input that does not state it.", 0, 1e12
    )
    wave_speed: float = parameter(
        0.0,
        "Metres a second. 0: 343 for real samples, the speed of light for IQ. Water: 1480.",
        0,
        3e8,
    )
    baffle: str = parameter(
        "",
        "`sphere` if the microphones sit on a rigid sphere or a head. Empty: in free air.",
        choices=("sphere", "none"),
    )
    response: str = parameter(
        "",
        "The array's measured response: a SOFA file or HARK's zip. It outranks `baffle`.",
        path=True,
    )
    loopback_channels: Integers = parameter(
        (),
        "Input channels that carry what the robot's own loudspeaker plays. Its echo is cancelled.",
        0,
        limits.MAX_CHANNELS,
        kind=int,
    )
    calibration: str = parameter("", "A file from `aopit calibrate`.", path=True)
    frame_id: str = parameter("", "Frame of the outputs. Empty: the input's, else `array`.")
    mount_position: Floats = parameter(
        (),
        "x, y, z of the array in the base frame. Empty: from /tf and /tf_static.",
        -1e4,
        1e4,
        length=3,
    )
    mount_rpy_deg: Floats = parameter(
        (), "Roll, pitch and yaw of the array in the base frame.", -360, 360, length=3
    )


@dataclass(frozen=True)
class InputConfig:
    topic: str = parameter("frames", "The array topic. Its type is found by itself.")
    info_topic: str = parameter(
        "", "An audio driver's AudioInfo topic. Empty: `audio_info` beside the input."
    )
    sample_rate: float = parameter(
        0.0, "Samples a second, where the input does not state it.", 0, limits.MAX_IQ_RATE
    )
    channel_count: int = parameter(
        0, "Channels of input that does not state them.", 0, limits.MAX_VECTOR_LENGTH
    )
    encoding: str = parameter(
        "", "Sample format of input that does not state it, such as s16 or cf32."
    )
    layout: str = parameter(
        "interleaved",
        "`planar` if a driver or a file gives one channel's samples after another's.",
        choices=("interleaved", "planar"),
    )
    block_length: int = parameter(
        0, "Samples of each channel in a planar block. 0: a whole message or raw file.", 0, 2**24
    )
    swap_iq: bool = parameter(False, "The driver or the file gives Q before I.")
    reliable: bool = parameter(
        False, "Subscribe reliably, and never shed. For replay, not for live drivers."
    )
    max_backlog_s: float = parameter(
        0.5, "Waiting input beyond this many seconds is shed, oldest first.", 0.01, 60, live=True
    )
    receiver: str = parameter(
        "",
        "`kraken://HOST:PORT`, or a pipe of raw IQ, for the tracker to read in place of a topic.",
    )
    sound_card: bool = parameter(
        False,
        "The tracker reads `capture.device` itself, and publishes its frames on `input.topic`.",
    )
    imu_topic: str = parameter("", "sensor_msgs/Imu that carries tracks through the robot's turns.")
    odometry_topic: str = parameter("", "nav_msgs/Odometry, for turns and for localization.")


@dataclass(frozen=True)
class ReceiverConfig:
    frequencies_hz: Floats = parameter(
        (),
        "A KrakenSDR's centre frequency, or several to scan in turn. Empty: as it is tuned.",
        24e6,
        1766e6,
        live=True,
    )
    dwell_s: float = parameter(
        2.0, "Seconds of bearings at each scanned frequency.", 0.1, 3600, live=True
    )
    gain_db: float = parameter(
        -1.0,
        "Its gain, taken to the nearest step. Negative: as it is set, or 15.7 if that is 0.",
        -1,
        49.6,
        live=True,
    )
    control_port: int = parameter(0, "Its control port. 0: the one after the samples'.", 0, 65535)


@dataclass(frozen=True)
class FrontendConfig:
    impulse_threshold: float = parameter(
        4.0,
        "Samples this many times their local scale are impulses. 0 keeps them all.",
        0,
        1000,
        live=True,
    )
    channel_health: bool = parameter(True, "Leave out channels that die or turn to noise.")
    noise_profile: str = parameter(
        "", "Ego-noise file, loaded at the start and written by `learn_noise`.", path=True
    )
    noise_learning_s: float = parameter(
        3.0, "How long the `learn_noise` service listens.", 0.5, 600, live=True
    )


@dataclass(frozen=True)
class TrackerConfig:
    method: str = parameter(
        "aopit",
        "αOPIT, a baseline, or your own as `my_module:MyTracker`.",
        choices=METHODS,
        names_code=True,
    )
    weighting: str = parameter(
        "adaptive", "αOPIT's weights.", choices=("adaptive", "paper", "none")
    )
    rank: int = parameter(
        0,
        "Dimension of the subspace. 0: one per bin for sound, `doa.max_sources` otherwise.",
        0,
        limits.MAX_RANK,
    )
    step_size: float = parameter(
        0.0,
        "λ. 0: 0.5 per frame for sound, a memory of 0.05 s for IQ, 0.01 without geometry.",
        0,
        1,
        live=True,
    )
    alpha: float = parameter(
        0.9, "α. Lower rejects outliers harder; 1 rejects none.", 0.01, 1, live=True
    )
    p: float = parameter(
        0.0, "Exponent in a sample's weight. 0: the method's own (1 for αOPIT).", 0, 2, live=True
    )
    sparsity: float = parameter(
        -1.0, "Share of zeros in the true basis; negative if unknown.", -1, 0.9999
    )
    block_size: int = parameter(0, "Samples per αOPIT step on IQ. 0: from the rate.", 0, 2**16)

    @property
    def is_general(self) -> bool:
        """Whether sound needs more than adaptive αOPIT at rank 1."""
        return (self.method, self.weighting) != ("aopit", "adaptive") or self.rank > 1


@dataclass(frozen=True)
class DoaConfig:
    sources: int = parameter(
        0,
        "Look harder for this many sources, and report no more. 0 estimates the number.",
        0,
        16,
        live=True,
    )
    max_sources: int = parameter(
        0, "Most sources reported at once. 0: four, and for IQ four in each channel.", 0, 16
    )
    method: str = parameter(
        "fit",
        "`esprit` gives ESPRIT's own directions, on a uniform line or grid. `fit` refines them.",
        choices=("fit", "esprit"),
    )
    coherent: bool = parameter(
        False, "For IQ, report every path of a signal, not only the strongest.", live=True
    )
    threshold: float = parameter(
        1.0,
        "Scales the evidence that a source needs. Raise it against ghosts.",
        0.1,
        100,
        live=True,
    )
    min_confidence: float = parameter(
        0.0, "Bearings below this confidence are not reported.", 0, 1, live=True
    )
    hold_s: float = parameter(
        0.7, "How long a source is still reported in a pause.", 0, 60, live=True
    )
    band_hz: Floats = parameter(
        (),
        "Frequencies to use. Empty: for sound, what suits the array's size; for IQ, all.",
        -1e12,
        1e12,
        length=2,
    )
    azimuth_range_deg: Floats = parameter(
        (),
        "The sector to search, counter-clockwise from the first angle to the second.",
        -360,
        360,
        length=2,
    )
    elevation_range_deg: Floats = parameter(
        (), "Lowest and highest elevation to report.", -90, 90, length=2
    )
    masked_azimuth_deg: Floats = parameter(
        (), "Sectors never reported, as pairs of angles.", -360, 360, group=2, live=True
    )

    @property
    def sources_per_band(self) -> int:
        return max(self.max_sources or 4, self.sources)

    @cached_property
    def for_beacon(self) -> "DoaConfig":
        """The settings for a beacon's band, which has one source."""
        return replace(self, sources=0, max_sources=1)


@dataclass(frozen=True)
class SeparationConfig:
    enabled: bool = parameter(False, "Separate each track's sound, for `voices` and `voice`.")
    id: int = parameter(0, "The track that `voice` carries. 0: not by id.", 0, 2**32 - 1, live=True)
    azimuth_deg: Floats = parameter(
        (),
        "Or it carries the track within 30° of this. With no choice, the most prominent talker.",
        -360,
        360,
        length=1,
        live=True,
    )
    talker: int = parameter(
        0, "Or, with `talkers.enabled`, it follows this talker.", 0, 2**32 - 1, live=True
    )
    delay_s: float = parameter(
        0.0,
        "Longest lag of a voice, from 0.08. 0: about 0.43 s, which keeps every first syllable.",
        0,
        10,
    )
    beams_deg: Floats = parameter(
        (), "Azimuths to listen toward, whether or not a track is there.", -360, 360, live=True
    )


@dataclass(frozen=True)
class TalkersConfig:
    enabled: bool = parameter(False, "Tell speech from noise, and who speaks. It separates too.")
    memory_s: float = parameter(
        600.0, "A talker who is silent for this long is forgotten.", 1, 86400, live=True
    )
    max_count: int = parameter(
        16, "Most talkers known at once. The longest silent is forgotten first.", 1, 256, live=True
    )
    utterance_pause_s: float = parameter(
        0.7,
        "A pause this long ends an utterance, as does the end of its track: see `doa.hold_s`.",
        0.2,
        10,
        live=True,
    )
    ignored_places: Floats = parameter(
        (),
        "x, y and radius, in metres in the map, of each place whose sounds are not talkers.",
        -1e7,
        1e7,
        group=3,
        live=True,
    )
    scan_topic: str = parameter("", "sensor_msgs/LaserScan, whose returns give talkers' ranges.")
    ros4hri: bool = parameter(True, "Serve /humans/voices, where hri_msgs is installed.")


@dataclass(frozen=True)
class OutputConfig:
    rate_hz: float = parameter(10.0, "Least number of estimates per second of input.", 10, 1000)
    autostart: bool = parameter(
        True, "Activate at once. False leaves the node to a lifecycle manager."
    )
    odas_tracks: str = parameter("", "HOST:PORT of a listener for ODAS' JSON of tracked sources.")
    odas_slots: int = parameter(
        0, "Slots of that JSON. 0: `doa.max_sources`, or the four that ODAS Studio takes.", 0, 64
    )
    odas_potentials: str = parameter("", "HOST:PORT of one for its JSON of potential sources.")


@dataclass(frozen=True)
class BeaconConfig:
    name: str
    position: Floats = parameter(
        (),
        "x, y, z of the beacon in the map frame; z is 0 if left out.",
        -1e7,
        1e7,
        length=3,
        place=True,
    )
    band_hz: Floats = parameter(
        (),
        "The beacon's band. For IQ: radio frequencies, or offsets from the carrier.",
        -1e12,
        1e12,
        length=2,
    )
    position_std: float = parameter(0.0, "How far `position` may be off, in metres.", 0, 1e5)
    spectrum: Floats = parameter(
        (),
        "For a machine, in place of `band_hz`: its share of the bearings in each band of 500 Hz "
        "from 250 Hz up.",
        0,
        1,
        length=len(limits.SPECTRUM_EDGES_HZ) - 1,
    )


@dataclass(frozen=True)
class LocalizationConfig:
    map_frame: str = parameter("map", "Frame of beacons, poses and sources.")
    base_frame: str = parameter("base_link", "The robot's frame.")
    odom_frame: str = parameter("odom", "The frame of the robot's odometry.")
    initial_pose: Floats = parameter(
        (),
        "x, y and yaw in degrees at the start. Empty: the robot finds itself.",
        -1e7,
        1e7,
        length=3,
    )
    tf_broadcast: bool = parameter(False, "Publish the transform from the map to the odometry.")
    transform_tolerance: float = parameter(
        1.0, "Seconds by which that transform is stamped ahead.", 0, 60, live=True
    )
    autostart: bool = parameter(True, "The localizer activates itself. Off, a manager does.")
    mapping: bool = parameter(False, "Make a map. With no beacons, it is of machines.")
    map_file: str = parameter(
        "sound_map.yaml", "Where the mapper saves. If that exists, a number is added.", path=True
    )
    doa_topics: tuple[str, ...] = parameter(
        ("doa",), "DoaArray topics to triangulate from.", kind=str
    )
    array_poses: Floats = parameter(
        (),
        "x, y, z and yaw in degrees of each fixed array, in the order of `doa_topics`.",
        -1e7,
        1e7,
        group=4,
    )
    pose_topic: str = parameter(
        "pose", "The robot's pose in the map: PoseWithCovarianceStamped, PoseStamped or Odometry."
    )
    max_position_std: float = parameter(
        1.0, "Positions less certain than this, in metres, are withheld.", 0.001, 1e5, live=True
    )
    memory_s: float = parameter(
        30.0, "How long bearings from a moving robot count in triangulation.", 0.1, 600, live=True
    )


@dataclass(frozen=True)
class CaptureConfig:
    device: str = parameter(
        "default", "A sound card's number or part of its name; `aopit devices` lists them."
    )
    pipe: str = parameter(
        "", "A pipe or file of raw interleaved IQ to read instead; `-` is standard input."
    )
    shift_hz: float = parameter(
        0.0, "Offset from the carrier that IQ is shifted down by.", -1e9, 1e9
    )
    decimation: int = parameter(
        0,
        "IQ rate divisor of the published frames. 0: enough for at most 2 MB a second.",
        0,
        10_000,
    )
    frame_s: float = parameter(0.016, "Seconds per published frame.", 0.002, 1)


@dataclass(frozen=True)
class ViewConfig:
    host: str = parameter(
        "127.0.0.1", "Where the page listens. 0.0.0.0 shows it to the whole network."
    )
    port: int = parameter(8642, "The page's port. 0 takes a free one.", 0, 65535)
    voices: bool = parameter(False, "Let the page play each track's voice.")


@dataclass(frozen=True)
class ReplayConfig:
    bag: str = parameter("", "The bag or recording that the player plays.", path=True)
    topic: str = parameter("", "The array topic in that bag. Empty: the only one.")
    record: str = parameter("", "A new bag for the recorder to write the outputs to.", path=True)


@dataclass(frozen=True)
class SimulatorConfig:
    scenario: str = parameter(
        "", "Sets this scenario's values wherever the file does not.", choices=SCENARIOS
    )
    seed: int = parameter(0, "Seed of all randomness.", 0, 2**31)
    duration_s: float = parameter(20.0, "Length. 0 runs the node for ever.", 0, 1e6)
    speed: float = parameter(
        1.0, "Pace of the simulator and the player, as a multiple of real time.", 0.01, 1e4
    )
    sensors: int = parameter(200, "n of the subspace scenarios.", 2, limits.MAX_VECTOR_LENGTH)
    rank: int = parameter(5, "r of the subspace scenarios.", 1, limits.MAX_RANK)
    noise: str = parameter(
        "cauchy", "Law of the contaminated entries.", choices=("laplace", "cauchy", "mixed")
    )
    delta: float = parameter(0.2, "δ, the share of contaminated entries.", 0, 1)
    sigma: float = parameter(0.05, "σ of the Gaussian noise.", 0, 1e6)
    gamma: float = parameter(0.01, "γ, the scale of the contamination.", 0, 1e6)
    epsilon: float = parameter(0.01, "ε, the subspace's drift per sample.", 0, 1e6)
    sparsity: float = parameter(0.8, "Share of zeros in the true basis.", 0, 0.999)
    shared_support: bool = parameter(False, "All columns have their zeros in the same rows.")
    outlier_samples: Integers = parameter(
        (1000, 1500),
        "Samples, from 1, that are outliers as a whole. [0]: none.",
        0,
        2**31,
        kind=int,
    )
    outlier_sigma: float = parameter(20.0, "σ of those outliers.", 0, 1e9)
    jump_samples: Integers = parameter(
        (), "Samples at which the subspace is replaced.", 0, 2**31, kind=int
    )
    snr_db: float = parameter(15.0, "Signal over white noise in the sound scenes.", -40, 200)
    talker_azimuth_deg: Floats = parameter((40.0, -100.0), "Where each talker starts.", -360, 360)
    talker_rate_deg: Floats = parameter(
        (0.0, 10.0), "Degrees a second that each talker moves.", -360, 360
    )
    taps_per_s: float = parameter(
        0.0, "Taps a second on the first microphone, among talkers.", 0, 20
    )
    wall_reflection: float = parameter(0.0, "Amplitude that the hall's walls reflect.", 0, 1)
    reverberation_s: float = parameter(
        0.0, "Reverberation time of the hall's diffuse sound.", 0, 10
    )
    odometry_drift: float = parameter(0.02, "Relative error of the simulated odometry.", 0, 1)
