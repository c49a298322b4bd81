"""Checks too large or too long for the test suite. They run only when named."""

import torch

import scdma_ext as sx

from .harness import Bench
from .scaling import resident_megabytes


def many_calls(bench: Bench) -> None:
    signature = sx.Signature.gallager(12, 10, 6).to(bench.device)
    gamma = torch.full((3,), 0.1, device=bench.device, requires_grad=True)
    detector, code = sx.STPGDetector(3, balance=True).to(bench.device), sx.LDPC.generate(12).to(bench.device)
    gains = torch.ones(12, device=bench.device)

    def calls(count: int) -> float:
        for seed in range(count):
            y = sx.transmit(signature, 3, snr_db=5, seed=seed)[1]
            sx.stpg_detect(y, signature, gamma.detach(), 2, snr_db=5)
            sx.stpg_detect(y, signature, gamma, 2, snr_db=5, balance=True).sum().backward()
            llr = sx.bp_detect(y.requires_grad_(), signature, snr_db=5, iterations=2, prior=y.new_zeros(12))
            llr.sum().backward()
            with torch.no_grad():
                sx.ep_detect(y, signature, snr_db=5, iterations=2)
                sx.lmmse_detect(y, signature, snr_db=5)
                detector.llr(y, signature, snr_db=5, user_gains=gains)
                code.encode(code.decode(llr, output="information") < 0)
        return resident_megabytes("VmRSS")

    warm = calls(2000)
    print("\n100,000 calls of every detector and of the LDPC code")
    bench.target("growth in MB", calls(100_000) - warm, at_most=1)


def huge_batch(bench: Bench) -> None:
    """Needs 19 GB."""
    signature = sx.Signature.near_regular(1024, 1024, 2).to(bench.device)
    pattern = sx.transmit(signature, 1021, snr_db=8, seed=0)[1]
    y = pattern.repeat(2060, 1)
    print(f"\nA batch of {y.numel():,} samples (2^31 is {2**31:,})")
    for name, detect in (
        ("STPG", lambda y: sx.stpg_detect(y, signature, [0.1, 0.1], 2, snr_db=8)),
        ("BP", lambda y: sx.bp_detect(y, signature, snr_db=8, iterations=1)),
    ):
        expected = detect(pattern)
        wrong = sum(not torch.equal(block, expected) for block in detect(y).split(len(pattern)))
        bench.target(f"{name}, blocks that differ from a small batch", wrong, at_most=0)
