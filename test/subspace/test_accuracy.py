"""αOPIT on the paper's scenarios, as medians over seeds that no constant was tuned on."""

from functools import lru_cache

import numpy as np
import pytest

from aopit_ros.config import build_config
from aopit_ros.evaluation import experiment, reproduce
from aopit_ros.evaluation.metrics import sep
from aopit_ros.evaluation.scoring import SEP_WINDOW
from aopit_ros.subspace.alpha_opit import AlphaOpit
from aopit_ros.subspace.baselines import Opit

SEEDS = range(100, 110)
TIMES = experiment.SEP_TIMES[SEP_WINDOW[0] <= experiment.SEP_TIMES]
PUBLISHED = reproduce.PUBLISHED["αOPIT, as printed"]


def scene(scenario, seed, **settings):
    values = {"scenario": scenario, "seed": seed, **settings}
    return build_config({f"simulator.{name}": value for name, value in values.items()})


@lru_cache(maxsize=12)
def runs(scenario, **settings):
    """Per seed, the samples and the true matrix at each of TIMES, keyed by its sample's index."""
    pairs = (experiment.subspace_data(scene(scenario, seed, **settings)) for seed in SEEDS)
    return [(samples, {t - 1: mixings[t - 1].copy() for t in TIMES}) for samples, mixings in pairs]


def settled(data, change=None, make=AlphaOpit, **settings):
    medians = []
    for seed, (samples, truth) in enumerate(data):
        if change:
            samples = change(samples.copy(), np.random.default_rng(seed))
        curve = experiment.sep_curve(make(200, 5, 0.01, **settings), samples, truth, TIMES)
        medians.append(np.median(curve))
    return np.median(medians)


def doa_rmse(seeds, step_size, **settings):
    errors = []
    for samples, truth in (experiment.doa_data(scene("doa", seed)) for seed in seeds):
        curves = experiment.doa_curves(AlphaOpit(20, 3, step_size, **settings), samples)
        errors.append(experiment.doa_rmse(curves, truth))
    return np.median(errors)


@pytest.mark.parametrize("scenario", ["laplace", "cauchy", "mixed"])
def test_printed_method_is_near_the_published_sep(scenario, figure):
    found = figure("SEP", settled(runs(scenario)[:5], weighting="paper"))
    assert found <= 1.5 * PUBLISHED[scenario]


def test_printed_method_is_near_the_published_rmse(figure):
    found = figure("RMSE", doa_rmse(SEEDS[:5], reproduce.DOA_STEP_SIZE, weighting="paper"))
    assert found <= 1.5 * PUBLISHED["doa"]


@pytest.mark.parametrize(
    ("scenario", "target"), [("cauchy", 3e-5), ("mixed", 3e-5), ("laplace", 6e-3), ("harsh", 3e-4)]
)
@pytest.mark.long(but=1)
def test_adaptive_sep(scenario, target, figure):
    assert figure("SEP", settled(runs(scenario), sparsity=0.8)) <= target


@pytest.mark.long
def test_adaptive_rmse_at_the_best_step_size(figure):
    assert figure("RMSE", min(doa_rmse(SEEDS, step) for step in (0.15, 0.2, 0.25))) <= 1.05


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("scenario", ["cauchy", "laplace"])
def test_units_do_not_matter(scenario, scale, figure):
    ratio = settled(runs(scenario), lambda x, _: scale * x) / settled(runs(scenario))
    assert figure("change", abs(ratio - 1)) < 0.05


@pytest.mark.parametrize("shared_support", [False, True])
@pytest.mark.parametrize("scenario", reproduce.SEP_SCENARIOS)
@pytest.mark.long(but=1)
def test_true_sparsity_pays_and_a_wrong_one_costs_little(scenario, shared_support, figure):
    data = runs(scenario, shared_support=True) if shared_support else runs(scenario)
    dense = settled(data)
    assert figure("true", settled(data, sparsity=0.8) / dense) <= 1
    for wrong in (0.5, 0.95):
        assert figure(f"given {wrong}", settled(data, sparsity=wrong) / dense) <= 1.2


@pytest.mark.parametrize("scenario", ["cauchy", "laplace"])
@pytest.mark.long(but=1)
def test_sparsity_given_for_a_dense_basis_costs_little(scenario, figure):
    data = runs(scenario, sparsity=0.0)
    assert figure("ratio", settled(data, sparsity=0.8) / settled(data)) <= 1.2


@pytest.mark.parametrize("sigma", [0.05, 0.8])
def test_robustness_costs_little_on_gaussian_noise(sigma, figure):
    data = runs("cauchy", delta=0.0, sigma=sigma, outlier_samples=(0,))
    assert figure("ratio to OPIT", settled(data) / settled(data, make=Opit)) <= 1.2


def test_follows_a_jump(figure):
    errors = []
    for samples, truth in runs("cauchy", jump_samples=(1200,)):
        tracker = AlphaOpit(200, 5, 0.01, sparsity=0.8)
        tracker.update(samples[:1199])
        assert sep(tracker.basis, truth[1799]) > 1
        tracker.update(samples[1199:1800])
        errors.append(sep(tracker.basis, truth[1799]))
    assert figure("SEP", np.median(errors)) < 1e-4


def burst(samples, rng):
    """Ends just before the scored window opens."""
    signal = np.sqrt(np.median(np.mean(samples**2, axis=1)))
    samples[TIMES[0] - 10 : TIMES[0]] += 1000 * signal * rng.standard_normal((10, 200))
    return samples


def gaps(samples, rng):
    return np.where(rng.random(samples.shape) < 0.05, np.nan, samples)


@pytest.mark.parametrize("damage", [burst, gaps])
@pytest.mark.long(but=1)
def test_damage_at_most_doubles_sep(damage, figure):
    ratio = settled(runs("cauchy"), damage, sparsity=0.8) / settled(runs("cauchy"), sparsity=0.8)
    assert figure("ratio", ratio) <= 2
