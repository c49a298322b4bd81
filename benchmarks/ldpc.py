"""The LDPC decoder and the coded link against Sionna's decoder, and their error rates."""

import importlib.util
import math
import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch

import scdma_ext as sx
from scdma_ext._coding import draw_blocks

from .harness import Bench, Work, require_equal
from .release_cases import SHARED_DATA

_SIONNA_WORDS = (32, 128)  # it is no faster a word with more
_MATRICES = SHARED_DATA / "alist"
_EXAMPLE = Path(__file__).parents[1] / "examples" / "sionna_ldpc.py"
_WIMAX, _ETHERNET = "aff3ct_WIMAX_288_576.alist", "aff3ct_10GBPS-ETHERNET_1723_2048.alist"


def decoder(bench: Bench) -> None:
    if _skipped("LDPC decoding"):
        return
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    encoder, code = _code_5g(bench.device)
    llr = _noisy(code, 1024, 2.5)[1]
    negated = -llr
    sionna = partial(LDPC5GDecoder, encoder, hard_out=False, device=str(bench.device))
    for rule, theirs in (("min-sum", "minsum"), ("sum-product", "boxplus-phi")):
        exact: dict[str, Any] = {"scale": 1.0} if rule == "min-sum" else {}
        same = code.decode(llr[:8], 2, output="information", rule=rule, schedule="flooding", early_stop=False, **exact)
        require_equal({"scdma_ext": same, "Sionna": -sionna(theirs, num_iter=2, llr_max=None)(negated[:8])}, 0.01)
        ours, baseline = partial(code.decode, llr, 20, rule=rule, early_stop=False), sionna(theirs, num_iter=20)
        entries: dict[str, Work] = {
            "float32": ours,
            "16 bits": partial(ours, allow_half=True),
            "float32, flooding": partial(ours, schedule="flooding"),
            "float32, early stop at 2.5 dB": partial(ours, early_stop=True),
            "16 bits, early stop at 2.5 dB": partial(ours, early_stop=True, allow_half=True),
        }
        bits = dict.fromkeys(entries, len(llr) * code.k)
        for words in _SIONNA_WORDS:
            entries[f"Sionna, {words} words"] = partial(baseline, negated[:words])
            bits[f"Sionna, {words} words"] = words * code.k
        with torch.no_grad():
            speed = bench.race(f"5G LDPC (1000, 500), {rule}, 20 iterations", bits, entries)
        if rule == "min-sum":
            best = max(value for name, value in speed.items() if name.startswith("Sionna"))
            bench.target("LDPC min-sum over Sionna", speed["float32"] / best, 120)
            bench.target("LDPC min-sum in 16 bits over Sionna", speed["16 bits"] / best, 250)


def half(bench: Bench) -> None:
    """What 16 bits lose near a BLER of 1e-2: the ratio of the BLERs on the same noise, over the curve's slope."""
    if _skipped("LDPC in 16 bits"):
        return
    code = _code_5g(bench.device)[1]
    print("\n5G LDPC (1000, 500) in 16 bits, 20 iterations, 30000 words")
    for rule, low, high in (("min-sum", 1.6, 1.9), ("sum-product", 1.3, 1.6)):
        codes = [code.with_decoder(rule=rule, allow_half=allow) for allow in (False, True)]
        (early, early_half), (late, late_half) = (_wrong_words(codes, 30_000, ebn0_db) for ebn0_db in (low, high))
        print(
            f"  {rule}: {early} and {late} wrong words at {low} and {high} dB; in 16 bits {early_half} and {late_half}"
        )
        loss = math.log(early_half * late_half / (early * late)) / 2 / math.log(early / late) * (high - low)
        bench.target(f"dB lost by {rule} in 16 bits", loss, at_most=0.05)


def link(bench: Bench) -> None:
    if _skipped("The coded link"):
        return
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    book, code, channel = sx.Codebook.built_in().to(bench.device), sx.LDPC.generate(576).to(bench.device), sx.Channel()
    sionna = LDPCBPDecoder(code.matrix.toarray(), hard_out=False, num_iter=20, device=str(bench.device))
    stand_in = SimpleNamespace(n=code.n, k=code.k, encode=code.encode, decode=lambda llr: -sionna(-llr))
    like_sionna = code.with_decoder(schedule="flooding", early_stop=False)
    snr_db = channel.snr_db(book, 3.5, rate=0.5)

    def run(coded: sx.CodedLink, blocks: int) -> int:
        drawn = draw_blocks(coded, blocks, channel=channel, snr_db=snr_db, seed=0, stream=0)
        llr = coded.decode(drawn.observation.y, passes=5, snr_db=snr_db, iterations=4)
        return int(((llr < 0) != drawn.bits).any(dim=-1).sum())

    cases: dict[str, tuple[Any, int]] = {
        "scdma_ext": (code, 256),
        "scdma_ext, min-sum in 16 bits": (code.with_decoder(rule="min-sum", allow_half=True), 256),
        "scdma_ext, flooding, no early stop": (like_sionna, 64),
        **{f"Sionna's decoder, {blocks} blocks": (stand_in, blocks) for blocks in (6, 16)},
    }
    speed = bench.race(
        "SCMA with a (576, 288) code at 3.5 dB, up to 5 passes: drawing, detecting and decoding",
        {name: blocks * book.users * code.k for name, (_, blocks) in cases.items()},
        {name: partial(run, sx.CodedLink(book, own), blocks) for name, (own, blocks) in cases.items()},
    )
    best = max(value for name, value in speed.items() if name.startswith("Sionna"))
    bench.target("the coded link over the same with Sionna's decoder", speed["scdma_ext"] / best, 30)


def curves(bench: Bench) -> None:
    """The block error rates that docs/coding.md sets beside AFF3CT's."""
    if not _MATRICES.is_dir():
        print(f"\nLDPC curves: skipped, because AFF3CT's matrices are not in {_MATRICES}")
        return
    wimax, ethernet = (sx.LDPC.load(_MATRICES / name).with_decoder(100) for name in (_WIMAX, _ETHERNET))
    usual = {1.5: 4_000, 2.0: 30_000, 2.5: 200_000}
    cases = {
        "WiMAX, flooding": (wimax.with_decoder(schedule="flooding"), usual),
        "WiMAX, layered": (wimax, usual),
        "WiMAX, min-sum": (wimax.with_decoder(rule="min-sum", scale=0.825, early_stop=False), usual),
        "Ethernet, flooding": (ethernet.with_decoder(schedule="flooding"), {3.2: 2_000, 3.6: 20_000, 3.8: 100_000}),
        "generated (576, 288), layered": (sx.LDPC.generate(576).with_decoder(100), usual),
    }
    print("\nBLER over BPSK and AWGN, 100 iterations (wrong words)")
    for name, (code, points) in cases.items():
        counts = {ebn0: _wrong_words([code.to(bench.device)], words, ebn0)[0] for ebn0, words in points.items()}
        print(f"  {name:30}", *(f"{ebn0} dB: {wrong / points[ebn0]:.2e} ({wrong})" for ebn0, wrong in counts.items()))


def _skipped(title: str) -> bool:
    if missing := importlib.util.find_spec("sionna") is None:
        print(f'\n{title}: skipped, because Sionna is not installed; pip install ".[sionna]"')
    return missing


def _code_5g(device: torch.device) -> tuple[Any, sx.LDPC]:
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    encoder = LDPC5GEncoder(500, 1000, device=str(device))
    return encoder, runpy.run_path(str(_EXAMPLE))["native_5g"](encoder).to(device)


def _noisy(code: sx.LDPC, words: int, ebn0_db: float, seed: int = 0) -> tuple[torch.Tensor, torch.Tensor]:
    """Information bits, and the LLRs of their codewords over BPSK and AWGN."""
    random = torch.Generator(code.device).manual_seed(seed)
    bits = torch.randint(2, (words, code.k), generator=random, device=code.device, dtype=torch.uint8)
    mean, noise = (
        4 * code.k / code.n * 10 ** (ebn0_db / 10),
        torch.randn(words, code.n, generator=random, device=code.device),
    )
    return bits, mean * (1 - 2.0 * code.encode(bits)) + math.sqrt(2 * mean) * noise


def _wrong_words(codes: list[sx.LDPC], words: int, ebn0_db: float) -> list[int]:
    """For each decoder of one code, on the same noise."""
    wrong = [0] * len(codes)
    for first in range(0, words, 2000):
        bits, llr = _noisy(codes[0], min(2000, words - first), ebn0_db, seed=first)
        for index, code in enumerate(codes):
            wrong[index] += int(((code.decode(llr, output="information") < 0) != bits).any(dim=1).sum())
    return wrong
