"""A coded uplink. Each user encodes with Sionna's 5G LDPC code, our detectors' LLRs feed its decoder.

pip install ".[sionna]" && python examples/sionna_ldpc.py
"""

import math
from collections.abc import Callable

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.utils import sim_ber

import scdma_ext as sx

USERS, CHIPS, INFO_BITS, CODE_BITS = 96, 80, 200, 400
SIGNATURE = sx.Signature.peg(USERS, CHIPS, sparsity=3, weights="phases")
Link = Callable[[int, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]


def snr_db_of(ebno_db: float) -> float:
    information_bits_a_chip = 2 * INFO_BITS / CODE_BITS * USERS / CHIPS
    return ebno_db + 10 * math.log10(information_bits_a_chip)


def coded_link(detect: Callable[..., torch.Tensor]) -> Link:
    encoder = LDPC5GEncoder(INFO_BITS, CODE_BITS, device="cpu")
    decoder = LDPC5GDecoder(encoder, device="cpu")

    @torch.no_grad()
    def run(batch_size: int, ebno_db: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        snr_db = snr_db_of(float(ebno_db))
        information = torch.randint(2, (batch_size, USERS, INFO_BITS)).float()
        # A frame carries one QPSK symbol of every user's codeword: [batch, frames, users, 2].
        bits = encoder(information).unflatten(-1, (-1, 2)).transpose(1, 2)
        _, y = sx.transmit(SIGNATURE, bits=bits, snr_db=snr_db, modulation="qpsk")
        llr = detect(y, SIGNATURE, snr_db=snr_db, modulation="qpsk")
        # Ours are ln P(0)/P(1), Sionna's are ln P(1)/P(0).
        return information, decoder(-llr.transpose(1, 2).flatten(2))

    return run


def main() -> None:
    torch.manual_seed(0)
    stpg = sx.STPGDetector(10, "layered", modulation="qpsk", snr_range=(snr_db_of(2), snr_db_of(6)))
    sx.train(stpg, SIGNATURE, batches=30)
    for name, detect in (("STPG", stpg.llr), ("BP", sx.bp_detect)):
        print(name)
        sim_ber(coded_link(detect), torch.arange(2.0, 6.5), batch_size=2, max_mc_iter=3, device="cpu")


if __name__ == "__main__":
    main()
