import numpy as np
import pytest
import torch

from dissensus.models.readout.distributions import gsd_pmf, moments, rho_of
from dissensus.models.readout.heads import HEADS, ThresholdHead
from dissensus.stats import COUNTRY_PRESETS, FAMILIES


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("levels", [2, 3, 5, 10, 25])
def test_torch_and_numpy_gsd_agree_with_finite_gradients_on_the_closed_range(levels, dtype):
    eighths = np.linspace(1, levels, 8 * (levels - 1) + 1)
    psi = np.append(eighths, [1 + 1e-7, levels - 1e-6])
    binomial_rho = (levels - 2) / (levels - 1)  # at a whole psi
    rho = np.append(np.linspace(0, 1, 41), [1e-9, 1 - 1e-7, binomial_rho])
    points = torch.tensor(np.stack(np.meshgrid(psi, rho), -1), dtype=dtype, requires_grad=True)
    pmf = gsd_pmf(points[..., 0], points[..., 1], levels)
    np.testing.assert_allclose(pmf.detach(), FAMILIES["gsd"].pmf(points.detach().numpy(), levels), atol=2e-5)
    (pmf + 1e-7).log().sum().backward()
    assert points.grad.isfinite().all()


def test_gradients_are_right_and_rho_comes_back():
    psi = torch.tensor([1.3, 2.6, 3.4, 4.9], dtype=torch.float64, requires_grad=True)
    rho = torch.tensor([0.2, 0.95, 0.5, 0.7], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda *both: gsd_pmf(*both, 5), (psi, rho))
    torch.testing.assert_close(rho_of(*moments(gsd_pmf(psi, rho, 5)), 5), rho)


@pytest.mark.parametrize("levels", [2, 5, 10])
@pytest.mark.parametrize("name", HEADS)
def test_every_head_gives_a_distribution_whose_mean_rises_with_its_first_input(name, levels):
    head = HEADS[name](levels, 2)
    free = torch.zeros(7, head.inputs)
    free[:, 0] = torch.tensor([-50, -1, -0.5, 0, 0.5, 1, 50])
    probs = head(free.requires_grad_())["probs"]
    torch.testing.assert_close(probs.sum(dim=1), torch.ones(7))
    assert (moments(probs)[0].diff() > 0).all()
    assert torch.autograd.grad((probs + 1e-7).log().sum(), free)[0].isfinite().all()


def test_the_threshold_head_is_equation_4():
    model = COUNTRY_PRESETS["nivd"].thresholds
    head = ThresholdHead(5, 4)
    head.start_from(model, np.full(4, 0.25))
    latent = np.array([1.2, 3.0, 4.4])
    free = np.column_stack([latent - 3, np.zeros(3)])
    probs = head(torch.tensor(free, dtype=torch.float32))["group_probs"]
    np.testing.assert_allclose(probs.detach(), model.probabilities(latent), atol=1e-6)
