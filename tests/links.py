"""One small system of each kind that the Gaussian detectors' kernels tell apart."""

import torch

import scdma_ext as sx
from cases import codebook_on, irregular, randn

# The modulation, whether the values and gains are complex, and the antennas; None stands for no gains.
LINKS = [
    ("bpsk", False, None),
    ("bpsk", False, 1),
    ("bpsk", True, None),
    ("bpsk", True, 3),
    ("4pam", False, None),
    ("8pam", True, 2),
    ("qpsk", False, None),
    ("qpsk", False, 2),
    ("8psk", True, 1),
    ("16qam", True, 6),
    ("64qam", True, None),
    ("codebook", True, None),
    ("codebook", True, 2),
]


def on_link(kind, frames, dtype=torch.float64, device="cpu", *, size=(12, 9), max_degree=4, seed=0, snr_db=8):
    """Received frames, the system, and a detector's keywords."""
    modulation, is_complex, antennas = kind
    system = irregular(*size, max_degree, seed, dtype, is_complex)
    link = {"snr_db": snr_db}
    if modulation == "codebook":
        system = codebook_on(system)
    else:
        link["modulation"] = modulation
    if antennas:
        gains = randn(frames, antennas, len(system.values), seed=seed, dtype=dtype, is_complex=is_complex)
        link |= {"antennas": antennas, "edge_gains": gains.to(device)}
    system = system.to(device)
    return sx.transmit(system, frames, seed=seed, **link)[1], system, link
