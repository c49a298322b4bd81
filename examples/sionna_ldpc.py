"""A coded uplink with the 5G LDPC code: first Sionna's encoder and decoder stand in, then ours take their matrix.

pip install ".[sionna]" && python examples/sionna_ldpc.py
"""

import time
from typing import Any

import numpy as np
import torch

import scdma_ext as sx

with torch.random.fork_rng():  # importing Sionna reseeds torch's global generators
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder


class Sionna5G:
    """Sionna's blocks as a code. Its LLRs are ln P(1)/P(0) and ours ln P(0)/P(1), so they are negated both ways."""

    def __init__(self, k: int, n: int, bits_per_symbol: int | None = None) -> None:
        """With `bits_per_symbol`, the codeword passes through 5G's bit interleaver."""
        self.k, self.n = k, n
        self.encode = LDPC5GEncoder(k, n, num_bits_per_symbol=bits_per_symbol, device="cpu")
        self._decoder = LDPC5GDecoder(self.encode, hard_out=False, return_infobits=False, device="cpu")
        # The first information bits are not sent, and Sionna gives either them or the codeword, so it runs twice.
        self._information = LDPC5GDecoder(self.encode, hard_out=False, device="cpu")

    def decode(self, llr: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return -self._decoder(-llr), -self._information(-llr)


def native_5g(encoder: LDPC5GEncoder) -> sx.LDPC:
    """The same code on our encoder and decoder. It sends the bits of `encoder(bits)`, in the same order."""
    k, unsent = encoder.k, 2 * encoder.z
    # Filler bits are known zeros. Past the first four blocks, a parity bit that is not sent takes its check with it.
    checks = max(unsent + encoder.n - k, 4 * encoder.z)
    matrix = encoder.pcm.tocsr()[:checks][:, np.r_[:k, encoder.k_ldpc : encoder.k_ldpc + checks]]
    # Our encoder sends the columns in their order, so the bit interleaver becomes a reordering of them.
    order = np.arange(k + checks)
    if encoder.num_bits_per_symbol is not None:
        order[unsent : unsent + encoder.n] = unsent + encoder.out_int.cpu().numpy()
    punctured = np.r_[:unsent, unsent + encoder.n : k + checks]
    return sx.LDPC(matrix[:, order], punctured=punctured, information=np.argsort(order)[:k])


def main() -> None:
    signature = sx.Signature.peg(12, 8, sparsity=3, weights="phases")
    sionna = Sionna5G(k=100, n=200, bits_per_symbol=2)
    settings: dict[str, Any] = {"ebn0_db": 4, "modulation": "qpsk", "iterations": 4, "max_bits": 9600}
    settings["interleave"] = False  # our own interleavers would undo 5G's placing of the bits in the symbols
    for name, code in (("Sionna's decoder", sionna), ("our decoder", native_5g(sionna.encode))):
        for passes in (1, 3):
            start = time.perf_counter()
            (point,) = sx.simulate(signature, "bp", code=code, passes=passes, progress=False, **settings)
            print(f"{name}, passes={passes}: BLER {point.bler:.3f} in {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
