import pytest

import scdma_ext as sx


@pytest.fixture(scope="session")
def small():
    return sx.Signature.gallager(users=48, chips=40, sparsity=6, seed=0)
