"""Codewords over BPSK and AWGN, for the tests."""

import torch

from cases import generator, randn


def random_bits(*shape, seed=0):
    return torch.randint(2, shape, generator=generator(seed), dtype=torch.uint8)


def noisy_words(code, count, ebn0_db, seed=0):
    """Codewords, and their LLRs."""
    words = code.encode(random_bits(count, code.k, seed=seed))
    mean = 4 * code.k / code.n * 10 ** (ebn0_db / 10)
    return words, mean * (1 - 2.0 * words) + (2 * mean) ** 0.5 * randn(
        count, code.n, seed=seed + 1, dtype=torch.float32
    )


def block_errors(code, count, ebn0_db, seed=0, **options):
    """For each word, its wrong information bits. They must all be sent."""
    words, llr = noisy_words(code, count, ebn0_db, seed)
    sent = code.information - torch.searchsorted(code.punctured, code.information)
    return ((code.decode(llr, output="information", **options) < 0) != words[:, sent]).sum(1)
