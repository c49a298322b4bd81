"""An SCMA uplink over OFDM. Each user has a 3GPP TDL-C channel from Sionna, and each chip is a subcarrier.

pip install ".[sionna]" && python examples/sionna_tdl.py
"""

import torch

import scdma_ext as sx

with torch.random.fork_rng():  # importing Sionna reseeds torch's global generators
    from sionna.phy import config
    from sionna.phy.channel import cir_to_ofdm_channel
    from sionna.phy.channel.tr38901 import TDL

CHIP_SPACING = 12 * 30e3  # Hz: one chip in each resource block


def tdl_c(system: sx.Signature | sx.Codebook, frames: int, antennas: int, seed: int) -> torch.Tensor:
    model = TDL("C", delay_spread=300e-9, carrier_frequency=3.5e9, num_sinusoids=8, num_rx_ant=antennas, device="cpu")
    # Setting `config.seed` would reseed torch too. This borrows Sionna's own generator, and leaves it as it was.
    generator = config.torch_rng("cpu")
    state = generator.get_state()
    try:
        generator.manual_seed(seed)
        paths, delays = model(frames * system.users, num_time_steps=1, sampling_frequency=1.0)
    finally:
        generator.set_state(state)
    response = cir_to_ofdm_channel(CHIP_SPACING * torch.arange(system.chips), paths, delays)
    return response.reshape(frames, system.users, antennas, system.chips).permute(0, 2, 3, 1)


def main(max_bits: float = 3e5) -> dict[str, list[sx.Point]]:
    book = sx.Codebook.built_in("4x6-uplink")
    channels = {"TDL-C": sx.Channel(tdl_c, antennas=2), "independent chips": sx.Channel("rayleigh", antennas=2)}
    curves = {
        name: sx.simulate(book, "bp", ebn0_db=[4, 8], channel=channel, max_bits=max_bits, progress=False)
        for name, channel in channels.items()
    }
    for name, points in curves.items():
        print(name, *(f"{point.ber:.1e} at {point.ebn0_db:g} dB" for point in points), sep="    ")
    return curves


if __name__ == "__main__":
    main()
