import argparse
import re
import shutil
import warnings
from pathlib import Path

import torch

import scdma_ext as sx

from . import bp, choice, defaults, detector, endurance, ep, ldpc, release, scaling, stpg, training, unfolding
from .harness import Bench
from .plot import save_plot

USUAL = {
    "forward": stpg.forward,
    "backward": stpg.backward,
    "variations": stpg.variations,
    "latency": stpg.latency,
    "fading": stpg.fading,
    "llr": detector.llrs,
    "module-latency": detector.one_frame,
    "bp": bp.paper,
    "bp-degrees": bp.degrees,
    "scma": bp.scma,
    "scma-sizes": bp.sizes,
    "scma-options": bp.options,
    "scma-backward": bp.backward,
    "ldpc": ldpc.decoder,
    "coded-link": ldpc.link,
    "ep": ep.speed,
    "ep-accuracy": ep.accuracy,
    "references": unfolding.references,
    "choice": choice.detectors,
    "threads": scaling.threads,
    "sizes": scaling.sizes,
    "memory": scaling.memory,
    "sweep": scaling.sweep,
}
WHEN_NAMED = {
    "ldpc-half": ldpc.half,
    "ldpc-curves": ldpc.curves,
    "release": release.compare,
    "training": training.never_worse,
    "default-damping": defaults.damping,
    "many-calls": endurance.many_calls,
    "huge-batch": endurance.huge_batch,
    "unfolding": unfolding.products,  # it changes the allocator's settings, so name it last
}
ALL = USUAL | WHEN_NAMED


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run it with nothing else running.")
    parser.add_argument("names", nargs="*", help=f"by default {', '.join(USUAL)}; also {', '.join(WHEN_NAMED)}")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3, help="turns that each contestant gets")
    parser.add_argument("--plot", type=Path, help="a PNG file for the throughputs")
    parser.add_argument("--against", metavar="PYTHON", help="for `release`: the interpreter that has the other release")
    parser.add_argument("--cases", default="", metavar="REGEX", help="for `release`: only the cases whose names match")
    options = parser.parse_args()
    if ("release" in options.names) != (options.against is not None):
        parser.error("`release` and --against go together")
    if options.against and not shutil.which(options.against):
        parser.error(f"--against must name a Python interpreter, but {options.against} cannot be run")
    if unknown := set(options.names) - set(ALL):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    if min(options.threads, options.rounds) < 1:
        parser.error("--threads and --rounds must be at least 1")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot {options.plot} cannot be written, because its folder does not exist")
    if options.device.startswith("cuda") and not torch.cuda.is_available():
        parser.error(f"--device is {options.device}, but torch finds no GPU")
    try:
        device, _ = torch.device(options.device), re.compile(options.cases)
    except (RuntimeError, re.error) as error:
        parser.error(f"{'--cases' if isinstance(error, re.error) else '--device'}: {error}")

    warnings.filterwarnings("ignore", "Sparse")
    torch.set_num_threads(options.threads)
    bench = Bench(device, options.threads, options.rounds, options.against, options.cases)
    info = sx.build_info()
    where = info["instruction_set"] if bench.device.type == "cpu" else torch.cuda.get_device_name(bench.device)
    caption = f"{where}, {options.threads} thread{'s' * (options.threads > 1)}, torch {info['torch']}"
    print(caption)
    for name in options.names or USUAL:
        ALL[name](bench)
    if options.plot and bench.throughputs:
        save_plot(options.plot, bench.throughputs, caption)
    print(f"\nMissed: {'; '.join(dict.fromkeys(bench.missed)) or 'none'}")


if __name__ == "__main__":
    main()
