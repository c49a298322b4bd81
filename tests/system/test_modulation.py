import math

import pytest
import torch

import scdma_ext as sx
from cases import randn
from scdma_ext._system.modulation import MODULATIONS, bits_of_index

CPU = torch.device("cpu")


@pytest.mark.parametrize("name", MODULATIONS)
def test_unit_energy_and_gray_labels(name):
    scheme = MODULATIONS[name]
    points = scheme.points(torch.float64, CPU)
    labels = bits_of_index(torch.arange(len(points)), scheme.bits)
    assert points.abs().square().mean().item() == pytest.approx(1)
    neighbours = (
        (points[:, None] - points).abs() - (2 * scheme.unit if scheme.separable else 2 * math.sin(math.pi / 8))
    ).abs() < 1e-9
    assert neighbours.any(dim=1).all()
    assert ((labels[:, None] != labels).sum(-1)[neighbours] == 1).all()


def test_16qam_is_that_of_3gpp():
    b = 1 - 2 * bits_of_index(torch.arange(16), 4).double()
    expected = torch.complex(b[:, 0] * (2 - b[:, 2]), b[:, 1] * (2 - b[:, 3])) / 10**0.5
    torch.testing.assert_close(MODULATIONS["16qam"].points(torch.float64, CPU), expected)


@pytest.mark.parametrize("name", MODULATIONS)
def test_to_bits_takes_the_nearest_point(name):
    scheme = MODULATIONS[name]
    soft = randn(4, 200, is_complex=scheme.is_complex)
    nearest = (soft[..., None] - scheme.points(torch.float64, CPU)).abs().argmin(-1)
    assert torch.equal(sx.to_bits(soft, name), bits_of_index(nearest, scheme.bits).squeeze(-1))


def test_zero_counts_as_plus_one_and_nan_as_nothing():
    assert sx.to_bits(torch.tensor([1.0, 0.0, -0.0, -1e-9])).tolist() == [0, 0, 0, 1]
    with pytest.raises(ValueError, match="NaN"):
        sx.to_bits(torch.tensor([torch.nan]))
