"""On simulated scores, where the best weight and the errors on new images are known."""

import numpy as np
import pytest
import torch

from dissensus.fitting.tuned_member import weigh
from dissensus.models.readout.blend import Blend


def simulated(images, shares, seed):
    """The target is the sum of three parts with these shares of its variance: the probe's, the network's, and noise."""
    parts = torch.randn(3, images, 1, generator=torch.Generator().manual_seed(seed))
    of_probe, of_network, noise = (part * share**0.5 for part, share in zip(parts, shares, strict=True))
    return of_probe, of_network, of_probe + of_network + noise


def blend_of(weighing):
    blend = Blend(1)
    blend.load_state_dict({"weight": weighing.weight, "offset": weighing.offset})
    return blend


def test_the_weight_is_the_one_that_makes_the_error_least():
    frozen, further, target = simulated(8000, (0.5, 0.2, 0.3), seed=0)
    tuned = frozen + further / 0.4 + 3
    weighing = weigh(frozen, tuned[:2000], target, np.arange(8000))
    assert float(weighing.weight) == pytest.approx(0.4, abs=0.03)
    assert float(weighing.offset) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("shares", [(0.5, 0.2, 0.3), (0.01, 0.9, 0.09)], ids=str)
def test_the_scores_of_the_networks_own_images_err_as_those_of_new_images_do(shares):
    frozen, further, target = simulated(6000, shares, seed=1)
    tuned = frozen + further
    weighing = weigh(frozen[:3000], tuned[:600], target[:3000], np.arange(3000))
    imputed = torch.cat([weighing.left_out, target[:3000]], dim=1)[600:]
    new = torch.cat([blend_of(weighing)(frozen, tuned), target], dim=1)[3000:]
    torch.testing.assert_close(imputed.T.cov(), new.T.cov(), atol=0.07, rtol=0)
    assert float(imputed.diff().std() / new.diff().std()) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("unseen", "of_content"), [(12, 1), (40, 10), (150, 1)])
def test_a_network_that_knows_nothing_costs_little_and_does_not_seem_to_help(unseen, of_content):
    on_new_images = []
    as_claimed = []
    for seed in range(100):
        frozen, guess, _ = simulated(600, (0.6, 0.6, 0), seed)
        _, error, _ = simulated(600, (0, 0.4, 0), seed + 100)
        frozen, guess, error = (part.repeat_interleave(of_content, dim=0)[:600] for part in (frozen, guess, error))
        weighing = weigh(frozen, guess[:unseen], frozen + error, np.arange(600) // of_content)
        blended = blend_of(weighing)(frozen, guess)
        on_new_images.append((blended - frozen - error)[unseen:].square().mean() / error[unseen:].square().mean())
        as_claimed.append((weighing.left_out - frozen - error).square().mean() / error.square().mean())
    assert np.mean(on_new_images) < 1 + 0.6 * of_content / unseen
    assert np.mean(as_claimed) > 0.99


def test_a_network_that_errs_the_wrong_way_changes_nothing():
    frozen, further, target = simulated(300, (0.5, 0.2, 0.3), seed=2)
    weighing = weigh(frozen, (frozen - further)[:100], target, np.arange(300))
    assert torch.equal(weighing.left_out, frozen)
    assert not weighing.weight.any()
