import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, irregular, randn, seeds
from scdma_ext._ops.soft_output import BENDS, Inputs, in_kernel, in_torch
from scdma_ext._system.modulation import modulation_named

CASES = st.fixed_dictionaries(
    {
        "modulation": st.sampled_from(["bpsk", "bpsk", "qpsk", "4pam", "8pam", "16qam", "64qam"]),
        "dtype": st.sampled_from([torch.float32, torch.float64]),
        "frames": st.integers(0, 19),
        "seed": seeds,
        **dict.fromkeys(("is_complex", "fading", "prior", "per_frame"), st.booleans()),
    }
)


def problem(modulation, dtype, frames, seed, is_complex, fading, prior, per_frame, size=(23, 17), device="cpu"):
    signature, scheme = irregular(*size, seed=seed, dtype=dtype, is_complex=is_complex), modulation_named(modulation)

    def draw(count, offset, is_complex=False):
        return randn(frames, count, seed=seed + offset, dtype=dtype, is_complex=is_complex)

    top = scheme.unit * (scheme.levels - 1)
    axes = top * draw(signature.users * scheme.axes, 1).tanh()
    settings = (0.3 * draw(2 + len(BENDS), 2)).exp() if per_frame else torch.linspace(1.2, 0.4, 10, dtype=dtype)
    tensors = (
        draw(signature.chips, 3, is_complex or scheme.is_complex),
        torch.complex(axes[:, ::2], axes[:, 1::2]) if scheme.is_complex else axes,
        signature.values,
        draw(len(signature.values), 4, is_complex) if fading else None,
        3 * draw(signature.users * scheme.bits, 5) if prior else None,
        settings,
    )
    return signature.to(device)._mask, scheme, Inputs(*(None if part is None else part.to(device) for part in tensors))


@given(case=CASES)
def test_the_kernel_equals_its_reference(target, case):
    arguments = problem(**case, device=target)
    torch.testing.assert_close(in_kernel(*arguments), in_torch(*arguments), **TOLERANCE[case["dtype"]])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_plain_case_equals_the_equations_in_dense_matrices(target, dtype):
    mask, scheme, given = problem("bpsk", dtype, 37, 0, False, False, False, False, device=target)
    a, s = sx.Signature(mask, given.values).to_dense(), given.estimates
    energy, overlap = a.square().sum(0), (a.square().T @ a.square()).fill_diagonal_(0)
    llr = 2 * (energy * s + (given.y - s @ a.T) @ a) / (0.5 + (1 - s.square()) @ overlap / energy.clamp(min=1e-9))
    settings = s.new_tensor([3, 0.5, *[1] * 7, 2])
    expected = llr + llr.sign() * (llr.abs() - BENDS[-1]).clamp(min=0)
    torch.testing.assert_close(in_kernel(mask, scheme, given._replace(settings=settings)), expected, **TOLERANCE[dtype])


@pytest.mark.parametrize("modulation", ["bpsk", "64qam"])
def test_infinite_priors_make_no_nan(target, modulation):
    mask, scheme, given = problem(modulation, torch.float32, 5, 0, True, True, True, False, device=target)
    known = given.prior.abs() > 2
    certain, sure = (given._replace(prior=torch.where(known, given.prior * size, 0)) for size in (math.inf, 1e6))
    llr = in_kernel(mask, scheme, certain)
    assert torch.equal(llr[known], certain.prior[known])
    torch.testing.assert_close(llr[~known], in_torch(mask, scheme, sure)[~known], **TOLERANCE[torch.float32])


def test_opcheck_and_argument_checks(opcheck, device):
    mask, _, given = problem("4pam", torch.float32, 3, 0, False, True, True, True, device=device)
    op = torch.ops.scdma_ext._soft_output
    named = given._asdict() | {"graph": mask.packed(), "complex_samples": False, "axes": 1, "axis_bits": 2, "unit": 0.4}
    opcheck(op, **named)
    for name, change in itertools.product(given._fields, (lambda t: t[..., 1:], lambda t: t[1:], torch.Tensor.long)):
        with pytest.raises(ValueError, match=r"shape|dtype|but the graph has"):
            op(**named | {name: change(named[name])})
    for name, value in (("axes", 2), ("axes", 0), ("axis_bits", 0), ("axis_bits", 99)):
        with pytest.raises(ValueError, match=name):
            op(**named | {name: value})
