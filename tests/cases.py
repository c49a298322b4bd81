"""Small random systems for the tests."""

import torch
from hypothesis import strategies as st

import scdma_ext as sx

seeds = st.integers(0, 2**31)
TOLERANCE = {torch.float32: {"rtol": 3e-4, "atol": 3e-4}, torch.float64: {"rtol": 1e-9, "atol": 1e-9}}


def generator(seed):
    return torch.Generator().manual_seed(seed)


def randn(*shape, seed=0, dtype=torch.float64, is_complex=False):
    return torch.randn(shape, generator=generator(seed), dtype=dtype.to_complex() if is_complex else dtype)


def assert_same_with_gradients(ours, theirs, inputs, dtype):
    weights = randn(*ours.shape, seed=9, is_complex=ours.is_complex()).to(ours)
    torch.testing.assert_close(ours, theirs.to(ours.dtype), **TOLERANCE[dtype])
    gradients = [
        torch.autograd.grad((result * weights).real.sum(), inputs, retain_graph=True) for result in (ours, theirs)
    ]
    for mine, expected in zip(*gradients, strict=True):
        size = expected.abs().max().clamp(min=1)
        torch.testing.assert_close(mine / size, expected / size, **TOLERANCE[dtype])


def irregular(users=23, chips=17, max_degree=7, seed=0, dtype=torch.float64, is_complex=False, signs=False):
    """Every degree up to `max_degree`, with an empty row and an empty column. `signs` gives weights of one size."""
    random = generator(seed)
    mask = torch.zeros(chips, users)
    for chip in range(chips):
        mask[chip, torch.randperm(users - 1, generator=random)[: (chip + 1) % (max_degree + 1)]] = 1
    weights = randn(chips, users, seed=seed, dtype=dtype, is_complex=is_complex)
    return sx.Signature.from_dense(mask.to(dtype) * (0.7 * weights.sign() if signs else weights))


def half_positive(users, chips, degree, seed):
    """Random signs, but +1 on the first half of the chips. Flooding tends to oscillate on it."""
    signature = sx.Signature.peg(users, chips, degree, seed)
    return signature.with_values(signature.values.masked_fill(signature.indices[0] < chips // 2, 1))


def codebook_on(mask, codewords=4, dtype=torch.float64):
    """Random codewords where `mask`, a matrix or a signature, is not zero. A signature sets the precision."""
    if isinstance(mask, sx.Signature):
        mask, dtype = mask.to_dense(), mask.values.real.dtype
    chips, users = mask.shape
    return sx.Codebook.from_dense(randn(chips, codewords, users, dtype=dtype, is_complex=True) * (mask != 0)[:, None])


def scma_codebook(dtype=torch.float64):
    """Random codewords on SCMA's usual mask."""
    mask = torch.tensor([[0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1], [0, 1, 0, 1, 0, 1], [1, 0, 0, 1, 1, 0]])
    return codebook_on(mask, dtype=dtype)


def tree_mask(users, max_degree, seed):
    """[chips, users] with no cycle: each chip joins one user already in the tree to new ones."""
    random, rows, used = generator(seed), [], 1
    while used < users:
        new = min(int(torch.randint(max_degree, (), generator=random)), users - used)
        rows.append([int(torch.randint(used, (), generator=random)), *range(used, used + new)])
        used += new
    mask = torch.zeros(len(rows), users, dtype=torch.float64)
    for chip, row in enumerate(rows):
        mask[chip, row] = 1
    return mask


def gains_for(system, kind, frames, is_complex=True, seed=5):
    if kind is None:
        return {}
    count = system.users if kind == "user_gains" else len(system.values)
    real = system.values.real.dtype
    return {kind: randn(frames, count, seed=seed, dtype=real, is_complex=is_complex).to(system.device)}


def sent_with_signs(signature, frames, **link):
    """The symbols, the samples, and the bits as +1 and -1."""
    x, y = sx.transmit(signature, frames, seed=0, **link)
    return x, y, 1 - 2 * sx.to_bits(x, link.get("modulation")).to(y.real.dtype)


def error_rate(detector, system, snr_db, frames, seed=0, **options):
    x, y = sx.transmit(system, frames, snr_db=snr_db, seed=seed, **options)
    with torch.no_grad():
        soft = detector(y, system, snr_db=snr_db, **options)
    modulation = options.get("modulation")
    return (sx.to_bits(soft, modulation) != sx.to_bits(x, modulation)).double().mean().item()
