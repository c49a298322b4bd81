import pytest
import torch

import scdma_ext as sx


@pytest.fixture(scope="session")
def small():
    return sx.Signature.gallager(users=48, chips=40, sparsity=6, seed=0)


@pytest.fixture(scope="session")
def books():
    """Two codebooks of 3 users on 2 chips, with 4 and with 2 codewords."""
    generator = torch.Generator().manual_seed(0)
    shapes = {"four": (2, 4, 3), "two": (2, 2, 3)}
    return {
        name: sx.Codebook.from_dense(torch.randn(shape, dtype=torch.complex64, generator=generator))
        for name, shape in shapes.items()
    }
