import numpy as np
import pytest

from aopit_ros.arrays.configured import geometry_of
from aopit_ros.config import build_config
from aopit_ros.sound.chain import SoundChain
from aopit_ros.sound.frontend.health import ChannelHealth
from support.scenes import SQUARE, after, f1, gaussian
from support.shared import recordings


def score(recording, samples):
    return f1(after(recording.track(samples), *recording.scored_s), recording.azimuths)


@pytest.mark.parametrize("fault", ["dead", "noise"])
@pytest.mark.long
def test_losing_any_microphone_half_way_costs_little(fault, figure):
    found, rng = list(recordings("r3vival-3d7")), np.random.default_rng(0)
    whole, costs = [score(one, one.samples) for one in found], np.zeros((7, len(found)))
    for sensor, index in np.ndindex(costs.shape):
        samples = found[index].samples.copy()
        tail = samples[len(samples) // 2 :, sensor]
        tail[:] = (fault == "noise") * samples.std() * rng.standard_normal(len(tail))
        costs[sensor, index] = whole[index] - score(found[index], samples)
    figure("worst file", costs.max())
    counts = np.array([len(one.azimuths) for one in found])
    figure("worst by talkers", max(costs[:, counts == n].mean(axis=1).max() for n in set(counts)))
    assert figure("worst microphone", costs.mean(axis=1).max()) <= 0.05


@pytest.mark.parametrize(("gain", "name"), [(0, "silent"), (1, "noisy"), (30, "noisy")])
def test_a_channel_is_left_out_and_taken_back(gain, name):
    health = ChannelHealth(geometry_of(build_config(SQUARE).array), slice(0, 100))
    rng, seen = np.random.default_rng(0), []
    for broken in (False, True, False):
        for _ in range(10):
            spectra = gaussian(rng, 6, 1, 100) + 0.1 * gaussian(rng, 6, 4, 100)
            if broken:
                spectra[:, 2] = gain * gaussian(rng, 6, 100)
            health.update(spectra.astype(np.complex64), np.ones((6, 4)))
        seen.append(dict(health.faults))
    assert seen == [{}, {2: name}, {}]


@pytest.mark.parametrize("name", ["r3vival-3d7", "respeaker-square4", "tudelft-ula6"])
def test_no_sound_channel_is_ever_left_out(name, monkeypatch):
    seen, step = [], SoundChain.step

    def watch(chain, *arguments):
        seen.append(dict(chain.faults))
        return step(chain, *arguments)

    monkeypatch.setattr(SoundChain, "step", watch)
    for recording in recordings(name):
        recording.track()
    assert seen
    assert [faults for faults in seen if faults] == []
