"""`scdma detect`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat
from math import prod
from pathlib import Path
from typing import Annotated, Any

import torch
import typer
from numpy.typing import NDArray

from .._detector import STPGDetector
from .._formats import FrameFile, read_frames, write_results
from .._simulation.built_ins import BUILT_INS, Plain
from .._simulation.detectors import Tuning, entry_of, tuned, untrained
from .._system import Channel, Signature, System, fingerprint
from .._system.link import has_complex_samples
from .._system.modulation import to_bits
from . import options
from .groups import with_groups
from .model import load_model, model_modulation, warn_of_other_conditions
from .system_options import GENERATING, SystemOptions

_DETECTORS = [name for name, entry in BUILT_INS.items() if isinstance(entry, Plain) or not entry.learn_signature]
_EDGES_PER_BLOCK = 2**22  # with gains, a block holds a few numbers for each edge of each frame
_TILE = 32  # the most frames that a kernel takes at once


def _file(help: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar="FILE", help=help)


@with_groups(without=GENERATING)
def detect(
    frames: Annotated[Path, typer.Argument(metavar="FRAMES", help="Frames x chips: .npy, .npz, .mat or CSV.")],
    output: Annotated[Path, _file("Where the result goes: .npy, .mat or .csv.")],
    llr: Annotated[bool, typer.Option("--llr", help="Write LLRs, ln P(0)/P(1), in place of bits.")] = False,
    snr: Annotated[float | None, typer.Option(metavar="DB", help="The SNR; the noise has variance 1.")] = None,
    noise_var: Annotated[
        float | None, typer.Option(metavar="VARIANCE", help="The variance of w in y = A x + w.")
    ] = None,
    detector: Annotated[str | None, options.choice("--detector", _DETECTORS, "bp unless given.")] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A folder that `scdma train` saved, or a detector's file."),
    ] = None,
    *,
    source: SystemOptions,
    seed: options.Seed = 0,
    modulation: options.Modulation = None,
    user_gains: Annotated[Path | None, _file("Channel gains, frames x users, or one row for all.")] = None,
    edge_gains: Annotated[Path | None, _file("Channel gains, frames x edges, or one row for all.")] = None,
    frames_variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which array of FRAMES.")] = None,
    gains_variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which array of the gains.")] = None,
    transpose_frames: Annotated[
        bool, typer.Option("--transpose-frames", help="Frames and gains are columns, not rows.")
    ] = False,
    iterations: options.Iterations = None,
    damping: options.Damping = None,
    half: options.Half = False,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Turn a file of received frames into bits or LLRs."""
    if (snr is None) == (noise_var is None):
        raise options.UsageError("give exactly one of --snr and --noise-var")
    if user_gains and edge_gains:
        raise options.UsageError("give --user-gains or --edge-gains, not both")
    gains_file = user_gains or edge_gains
    if gains_variable is not None and gains_file is None:
        raise options.UsageError("--gains-variable needs --user-gains or --edge-gains")
    tuning = Tuning(iterations, damping, half)
    _refuse_idle_options(detector, tuning, llr=llr, has_model=model is not None)
    _refuse_overwriting(output, [frames, *source.files, gains_file, model])
    place = options.select_device(device, threads)
    network, system = _load(model, source, seed)
    system = system.to(place)
    if network is not None:
        modulation = model_modulation(network, modulation)
        if not network.trained_for:
            options.say("The model was not trained by scdma_ext, so its LLRs are not calibrated.")
        snrs = [] if snr is None else [snr]
        warn_of_other_conditions(network, snrs, same_fading=lambda trained: bool(trained) == bool(gains_file))
    # Gains call for the same settings as fading does.
    channel = Channel("rayleigh" if gains_file else None, modulation=modulation)
    channel._check(system)

    read = partial(read_frames, transpose=transpose_frames, transpose_option="--transpose-frames")
    samples = read(frames, system.chips, "chips", variable=frames_variable)
    gains = None
    if gains_file is not None:
        width, unit = (system.users, "users") if user_gains else (len(system.values), "edges")
        gains = read(gains_file, width, unit, variable=gains_variable)
    run, gives_llrs = _detector(network or detector or "bp", system, channel, tuning, llr=llr)
    detection = _Detection(
        run=partial(run, snr_db=snr, noise_var=noise_var, modulation=channel.modulation),
        system=system,
        modulation=channel.modulation,
        decide=None if llr else _signs if gives_llrs else partial(to_bits, modulation=channel.modulation),
        samples=samples,
        gains=gains,
        gains_name="user_gains" if user_gains else "edge_gains",
    )
    with options.show_progress(not quiet) as progress, torch.no_grad():
        count = write_results(output, detection.blocks(progress), "llr" if llr else "bits", samples.leading_shape)
    print(f"Wrote the {'LLRs' if llr else 'bits'} of {count:,} frame{'s' * (count != 1)} to {output}")


@dataclass(frozen=True, kw_only=True)
class _Detection:
    """A detector's pass over a file. `decide` turns its output into bits; None keeps the LLRs."""

    run: Callable[..., torch.Tensor]
    system: System
    modulation: str | None
    decide: Callable[[torch.Tensor], torch.Tensor] | None
    samples: FrameFile
    gains: FrameFile | None
    gains_name: str

    def blocks(self, progress: options.Progress) -> Iterator[NDArray[Any]]:
        size = _EDGES_PER_BLOCK // max(len(self.system.values), self.system.users, self.system.chips)
        size = size // _TILE * _TILE or max(size, 1)
        total = None if self.samples.leading_shape is None else prod(self.samples.leading_shape)
        done = 0
        for y, gains in self._inputs(size):
            self._check_kind(y, gains)
            given = {} if gains is None else {self.gains_name: gains}
            soft = self.run(y, self.system, **given)
            if len(failed := soft.isnan().flatten(1).any(dim=1).nonzero()):
                raise FloatingPointError(
                    f"{self.samples.path}: the detector gave NaN for frame {done + int(failed[0]) + 1} "
                    "(counting from 1); check the scale of its samples and gains, and the noise level"
                )
            done += len(y)
            progress.update("detecting", done / total if total else 0, f"{done:,} frames")
            yield (soft if self.decide is None else self.decide(soft)).cpu().numpy()

    def _inputs(self, size: int) -> Iterator[tuple[torch.Tensor, torch.Tensor | None]]:
        def tensors(file: FrameFile, frames: int) -> Iterator[torch.Tensor]:
            return (torch.tensor(block, device=self.system.device) for block in file.blocks(frames))

        samples = tensors(self.samples, size)
        first_gains = [None] if self.gains is None else list(islice(tensors(self.gains, 1), 2))
        if self.gains is None or len(first_gains) == 1:
            yield from zip(samples, repeat(first_gains[0]))
            return
        mismatch = ValueError(
            f"{self.gains.path}: needs one row of gains for each frame of {self.samples.path}, or one for all"
        )
        shapes = self.gains.leading_shape, self.samples.leading_shape
        # Equally many rows in another arrangement would be paired with the wrong frames.
        if all(shape and len(shape) > 1 for shape in shapes) and shapes[0] != shapes[1]:
            raise mismatch
        gain_blocks = tensors(self.gains, size)
        for y in samples:
            gains = next(gain_blocks, None)
            if gains is None or len(gains) != len(y):
                raise mismatch
            yield y, gains
        if next(gain_blocks, None) is not None:
            raise mismatch

    def _check_kind(self, y: torch.Tensor, gains: torch.Tensor | None) -> None:
        """Neither kind of sample is converted to the other: their noise levels mean different things."""
        is_complex = has_complex_samples(self.system, self.modulation, None)
        if y.is_complex() != (is_complex or (gains is not None and gains.is_complex())):
            cause = (
                "complex samples, but the system is real; give --modulation, or save the real parts"
                if y.is_complex()
                else "real samples, but the codebook, signature, modulation or gains are complex"
            )
            raise ValueError(f"{self.samples.path}: holds {cause}")


def _signs(llrs: torch.Tensor) -> torch.Tensor:
    return (llrs < 0).to(torch.uint8)


def _refuse_idle_options(name: str | None, tuning: Tuning, *, llr: bool, has_model: bool) -> None:
    if has_model:
        idle = ["--detector"] * (name is not None)
        idle += [options.TUNING_FLAGS[setting] for setting in tuning.idle([]) if setting != "allow_half"]
    else:
        idle = [options.TUNING_FLAGS[setting] for setting in tuning.idle([name or "bp"])]
        idle += ["--llr"] * (llr and not BUILT_INS[name or "bp"].gives_llrs)
    if idle:
        raise options.UsageError(f"{idle[0]} cannot be used with {'--model' if has_model else name or 'bp'}")


def _refuse_overwriting(output: Path, inputs: Iterable[Path | None]) -> None:
    for path in filter(None, inputs):
        for file in path.iterdir() if path.is_dir() else [path]:
            if output.exists() and file.exists() and output.samefile(file):
                raise options.UsageError(f"--output would overwrite the input {file}")


def _load(model: Path | None, source: SystemOptions, seed: int) -> tuple[STPGDetector | None, System]:
    if model is not None and not model.is_file():
        if model.is_dir() and source.given():
            raise options.UsageError(
                f"the folder of --model brings its own signature; leave out {source.given()[0]}, "
                "or give the detector's file as --model"
            )
        return load_model(model)
    if model is not None and source.signature is None:
        raise options.UsageError("a detector's file as --model needs --signature; a folder brings its own")
    if not source.files:
        raise options.UsageError("give the system as --signature FILE, --codebook FILE or --model DIR")
    system = source.load(seed)
    if model is None:
        return None, system
    network = STPGDetector.load(model)
    if network.trained_for and network.trained_for["signature"] != fingerprint(system):
        options.say("The model was trained on another signature, and may do worse on this one.")
    return network, system


def _detector(
    chosen: STPGDetector | str, system: System, channel: Channel, tuning: Tuning, *, llr: bool
) -> tuple[Callable[..., torch.Tensor], bool]:
    """The detector, and whether it gives LLRs and not soft symbols."""
    if isinstance(chosen, str):
        entry = entry_of(chosen, system)
        if isinstance(entry, Plain):
            return tuned(entry, tuning), entry.gives_llrs
        assert isinstance(system, Signature)
        options.say(f"{chosen} is untrained. `scdma train` and --model give fewer errors and calibrated LLRs.")
        chosen = untrained(entry, system, channel, tuning)
    network = chosen.to(system.device)
    return partial(network.llr if llr else network, allow_half=tuning.allow_half), llr
