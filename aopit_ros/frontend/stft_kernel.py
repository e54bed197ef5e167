"""Compiled twin of `stft`."""

from ..aliases import Array
from ..runtime import kernel


@kernel
def cut_frames(planes: Array, last: Array, window: Array, frames: Array) -> None:
    channels, hop = last.shape
    rising, falling = window[:hop], window[hop:]
    for frame in range(len(frames)):
        for channel in range(channels):
            old, new = last[channel], planes[channel, frame * hop : (frame + 1) * hop]
            first, second = frames[frame, channel, :hop], frames[frame, channel, hop:]
            for i in range(hop):
                first[i] = old[i] * rising[i]
            for i in range(hop):
                second[i] = new[i] * falling[i]
            for i in range(hop):
                old[i] = new[i]
