"""Commercial arrays. Layouts were read from the sources named, and none was checked on hardware."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    description: str
    # (x, y) of each sensor in millimetres, in channel order. None: a circle of `array.radius`.
    millimetres: tuple[tuple[float, float], ...] | None
    stream_channels: int
    first_channel: int = 0
    sample_rate: float = 0.0
    # What to say when the input has too few channels.
    firmware: str = ""

    def positions(self, radius: float) -> list[tuple[float, float, float]]:
        if self.millimetres is not None:
            return [(x / 1000, y / 1000, 0.0) for x, y in self.millimetres]
        angles = [-2 * math.pi * k / self.stream_channels for k in range(self.stream_channels)]
        return [(radius * math.cos(a), radius * math.sin(a), 0.0) for a in angles]


_SIX_CHANNELS = "This ReSpeaker gives its raw microphones only with the 6-channel firmware. "
PRESETS = {
    "respeaker_usb_v2": Preset(
        "ReSpeaker USB v2 with the 6-channel firmware (ODAS, vendor). "
        "The chip's own angle is turned 135° from this layout.",
        ((-32, 0), (0, -32), (32, 0), (0, 32)), 6, 1, 16000.0, _SIX_CHANNELS,
    ),
    "respeaker_xvf3800": Preset(
        "ReSpeaker XVF3800 with the 6-channel firmware (vendor). "
        "Raw channels are reported silent on firmware 2.0.8.",
        ((33, -33), (33, 33), (-33, 33), (-33, -33)), 6, 2, 16000.0, _SIX_CHANNELS,
    ),
    "respeaker_6mic": Preset(
        "ReSpeaker 6-mic (ODAS). Its driver can rotate the channels between runs.",
        ((-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)), 8,
    ),
    "respeaker_4mic_hat": Preset(
        "ReSpeaker 4-mic HAT (ODAS). Clockwise, unlike the USB model.",
        ((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)), 4,
    ),
    "minidsp_uma8": Preset(
        "miniDSP UMA-8 (ODAS).",
        ((0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)), 8, 0, 48000.0,
    ),
    "minidsp_uma16": Preset(
        "miniDSP UMA-16 (acoular). Seen from the other side, x is negated.",
        (
            (21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63),
            (-63, 63), (-21, 63), (-63, 21), (-21, 21),
            (-63, -21), (-21, -21), (-63, -63), (-21, -63),
        ),
        16,
    ),
    "matrix_creator": Preset(
        "MATRIX Creator (vendor, ODAS).",
        (
            (20.09, -48.5), (-20.09, -48.5), (-48.5, -20.09), (-48.5, 20.09),
            (-20.09, 48.5), (20.09, 48.5), (48.5, 20.09), (48.5, -20.09),
        ),
        8,
    ),
    "matrix_voice": Preset(
        "MATRIX Voice (vendor, ODAS).",
        (
            (0, 0), (-38.13, 3.58), (-20.98, 32.04), (11.97, 36.38),
            (35.91, 13.32), (32.81, -19.77), (5, -37.97), (-26.57, -27.58),
        ),
        8,
    ),
    "azure_kinect": Preset(
        "Azure Kinect (an ODAS fork). Microsoft's generic 7-mic sample is turned 180°.",
        ((0, 0), (-40, 0), (-20, 35), (20, 35), (40, 0), (20, -35), (-20, -35)), 7, 0, 48000.0,
    ),
    "ps3_eye": Preset(
        "PlayStation 3 Eye (ODAS). The middle pair really is swapped.",
        ((0, -30), (0, 10), (0, -10), (0, 30)), 4,
    ),
    "krakensdr": Preset(
        "KrakenSDR circle, clockwise (vendor). Set array.radius: its 'Array Radius'.", None, 5
    ),
}  # fmt: skip
