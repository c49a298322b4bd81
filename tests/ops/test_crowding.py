import pytest
import torch

from cases import TOLERANCE, irregular, randn
from scdma_ext._ops.crowding import crowding_in_torch, faded_crowding
from scdma_ext._system import ChannelState
from scdma_ext._system.link import Link

CASES = pytest.mark.parametrize(
    ("dtype", "modulation", "is_complex", "snr_db"),
    [(torch.float32, "bpsk", False, 200), (torch.float32, "bpsk", True, -200), (torch.float64, "qpsk", True, 0)],
)


def faded(dtype, modulation, is_complex, snr_db, size=(23, 17), frames=19, device="cpu"):
    signature = irregular(*size, dtype=dtype).to(device)
    gains = randn(frames, 2, len(signature.values), dtype=dtype, is_complex=is_complex).to(device)
    gains[1] = 0
    return Link(
        signature,
        ChannelState.parse(signature, (frames,), snr_db=snr_db, modulation=modulation, antennas=2, edge_gains=gains),
        dtype,
    )


def check(link, measured):
    expected = crowding_in_torch(link.stacked, link.faded_values(), link.modulation.is_complex)
    torch.testing.assert_close(tuple(measured), tuple(expected), **TOLERANCE[link.dtype])


@CASES
def test_the_kernel_equals_its_reference(target, dtype, modulation, is_complex, snr_db):
    link = faded(dtype, modulation, is_complex, snr_db, device=target)
    check(link, faded_crowding(link))


def test_it_equals_its_definition_in_dense_matrices():
    link = faded(torch.float64, "qpsk", True, 0)
    h = torch.zeros(34, 23, dtype=torch.complex128).index_put(tuple(link.stacked.indices), link.faded_values()[0])
    h, ones = h * 23**0.5 / h.norm(), h.new_ones(34)
    overlap = (h.abs().square().T @ h.abs().square()).fill_diagonal_(0)
    quotients = [((h @ x).norm() / x.norm()).square() for x in (ones[:23], h.mH @ ones)]
    found = [measure[0, 0] for measure in faded_crowding(link)]
    torch.testing.assert_close(found, [overlap.sum() / 23, max(quotients)])


def test_opcheck_and_argument_checks(opcheck, device):
    signature, op = irregular().to(device), torch.ops.scdma_ext._crowding
    values = signature.values.repeat(2)
    gains = values.expand(3, -1).flip(1)
    opcheck(op, gains=gains, graph=signature.graph, chips=17, users=23, values=values, complex_symbols=True)
    for bad_gains, chips, bad_values in ((gains[:, 2:], 17, values), (gains, 18, values), (gains, 17, values[1:])):
        with pytest.raises(ValueError, match=r"shape|but the graph has"):
            op(bad_gains, signature.graph, chips, 23, bad_values, True)
