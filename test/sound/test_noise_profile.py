import numpy as np
import pytest
import soundfile

from aopit_ros.cli.main import main
from aopit_ros.config import build_config, dump_config
from aopit_ros.core.errors import AopitError
from aopit_ros.sound.frontend.noise_profile import NoiseLearner, NoiseProfile, load_noise_profile
from support.scenes import CIRCLE, LINE, RATE, SQUARE, after, error_deg, f1, run, sound, source

MOTOR_DEG, TALKER_DEG = -50, 40
each_layout = pytest.mark.parametrize(
    "layout", [SQUARE, CIRCLE, LINE], ids=["square", "circle", "line"]
)


def motor(layout, seconds, seed, snr_db=20):
    """Broadband noise with a whine, at unit power, over the sensors' own noise."""
    level = layout is LINE
    emitters = [source(MOTOR_DEG, seed=seed, gain=0.9, level=level)] + [
        source(MOTOR_DEG, kind=(tone - 5, tone + 5), seed=seed + tone, gain=0.3, level=level)
        for tone in (600, 1800)
    ]
    return sound(layout, emitters, seconds, snr_db, seed=seed)


def learnt(folder, layout, samples):
    wav, config, profile = folder / "motor.wav", folder / "array.yaml", folder / "motor.npz"
    soundfile.write(wav, samples, RATE, "FLOAT")
    config.write_text(dump_config(build_config(layout)))
    assert not main(["learn-noise", str(wav), "--config", str(config), "--output", str(profile)])
    return {**layout, "frontend.noise_profile": str(profile)}


@each_layout
@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.long(but=1)
def test_a_talker_is_heard_under_a_motor_10_db_louder(layout, snr_db, tmp_path, figure):
    values = learnt(tmp_path, layout, motor(layout, 3, 1, snr_db))
    noise = motor(layout, 5, 2, snr_db)
    talker = sound(layout, [source(TALKER_DEG, kind="speech", level=layout is LINE)], 5, 300)
    samples = noise + talker * noise.std() / talker.std() / 10**0.5

    def motor_share(estimates):
        return np.mean([any(error_deg(b, MOTOR_DEG) < 20 for b in e.bearings) for e in estimates])

    estimates = after(run(values, samples), 0.5)
    assert motor_share(after(run(layout, samples), 0.5)) > 0.9
    assert figure("F1", f1(estimates, [TALKER_DEG])) >= 0.9
    assert figure("motor", motor_share(estimates)) == 0


@each_layout
@pytest.mark.parametrize("snr_db", [5, 20, 40])
def test_the_motor_alone_is_not_reported_when_its_level_changes(layout, snr_db, tmp_path, figure):
    values = learnt(tmp_path, layout, motor(layout, 1, 1, snr_db))
    clean = motor(layout, 4, 2, 300)
    knots = [0.8, 1, 1.8, 2, 2.8, 3], [1, 2, 2, 0.3, 0.3, 0]
    gains = np.interp(np.arange(4 * RATE) / RATE, *knots)[:, None]
    samples = gains * clean + sound(layout, [source(0, gain=0)], 4, snr_db, seed=2)
    assert figure("rows", sum(len(e.bearings) for e in run(values, samples))) == 0


def test_a_profile_outlasts_a_change_of_input_gain(tmp_path):
    values = learnt(tmp_path, SQUARE, motor(SQUARE, 2, 1))
    samples = motor(SQUARE, 3, 2) + sound(SQUARE, [source(TALKER_DEG, kind="speech")], 3, 300)
    for gain in (0.01, 100):
        assert f1(after(run(values, gain * samples), 0.5), [TALKER_DEG]) >= 0.9


def test_silence_cannot_be_learnt():
    learner = NoiseLearner(np.arange(3.0), 4)
    learner.add(np.zeros((100, 4, 3), complex))
    with pytest.raises(AopitError, match="silent or too short"):
        learner.profile()


def test_a_profile_is_stored_exactly_and_only_for_its_array(tmp_path):
    path, profile = tmp_path / "p.npz", NoiseProfile(np.arange(3.0), np.full((3, 4, 4), 0.1 + 0j))
    profile.save(path)
    np.testing.assert_array_equal(load_noise_profile(path, 4).covariance, profile.covariance)
    with pytest.raises(AopitError, match="with 6 sensors"):
        load_noise_profile(path, 6)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(AopitError, match="Cannot read"):
        load_noise_profile(path, 4)


@pytest.mark.parametrize(
    ("version", "covariance", "message"),
    [
        (2, np.ones((1, 2, 2)), "newer"),
        (1, np.full((1, 2, 2), np.nan), "not a noise profile"),
        (1, np.ones((1, 2, 2), object), "Cannot read"),
    ],
)
def test_a_foreign_profile_is_refused(version, covariance, message, tmp_path):
    path = tmp_path / "p.npz"
    np.savez(path, aopit_noise_profile=version, frequencies_hz=[1.0], covariance=covariance)
    with pytest.raises(AopitError, match=message):
        load_noise_profile(path, 2)
