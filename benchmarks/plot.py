from pathlib import Path

from matplotlib.figure import Figure

_PANELS = ("STPG forward, 208 frames", "STPG forward + backward, 208 frames", "BP, k = 6, 11 dB")


def save_plot(path: Path, throughputs: dict[str, dict[str, float]], caption: str) -> None:
    panels = {title: throughputs[title] for title in _PANELS if title in throughputs} or throughputs
    heights = [len(speeds) + 0.5 for speeds in panels.values()]
    figure = Figure(figsize=(7, 0.9 + 0.29 * sum(heights)), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
    for axes, (title, speeds) in zip(grid[:, 0], panels.items(), strict=True):
        names = sorted(speeds, key=speeds.__getitem__)
        colours = ["#0072B2" if name.startswith("scdma_ext") else "0.75" for name in names]
        axes.bar_label(
            axes.barh(names, [speeds[name] for name in names], color=colours, log=True), fmt="%.3g", padding=3
        )
        axes.set_title(title, fontsize="medium", loc="left")
        axes.margins(x=0.12)
    grid[-1, 0].set_xlabel(f"Mbit/s ({caption})")
    figure.savefig(path, dpi=120)
