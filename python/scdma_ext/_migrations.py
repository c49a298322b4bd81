"""All that is known about the files of earlier releases. The rest of the package sees only the present layouts.

Each function turns a record into one of the next version, in place. `tests/release` holds files that those releases
wrote.
"""

from collections.abc import Mapping
from typing import Any

from ._storage import NOT_RECORDED, Record

_EXPLODED_SQUARED_GRADIENT = 900.0


def results_from_1(record: Record) -> None:
    """ber.json of 0.1.0 had one system, and counted neither symbols nor users."""
    content = record.content
    configuration = content["configuration"]
    configuration["others"] = {}
    del configuration["release"]
    for row in content["state"]:
        for tally in (row["counts"]["whole"], row["counts"]["tail"]):
            tally["errors"] = tally.pop("bit_errors")
        row["identity"] = {"digest": row.pop("digest"), "probe": row.pop("probe"), "made_by": content["versions"][-1]}
    for point in content["points"]:
        if point["bits"] == point["frames"] * configuration["system"]["users"] > 0:  # a symbol is a bit
            point |= {"symbols": point["bits"], "symbol_errors": point["bit_errors"]}
            point |= {f"ser{end}": point[f"ber{end}"] for end in ("", "_low", "_high")}
    # BP was undamped by default. The call that began such a curve must continue it in that way.
    counted = [configuration["detectors"][row["detector"]] for row in content["state"]]
    content["defaults"] = {settings["name"]: {"damping": 0.0} for settings in counted if settings.get("damping") == 0}


def results_from_2(record: Record) -> None:
    """ber.json of 0.2.0 had fixed counters, and did not look at the variables that a user's functions read."""
    content = record.content
    configuration = content["configuration"]
    _mark_fading_sample(configuration)
    for own in configuration["others"].values():
        if configuration["fading"] == "function":
            own["gains_sample"] = NOT_RECORDED
    is_coded = "code" in configuration
    frame_bits = {
        (point["detector"], point["bits"] // point["frames"]) for point in content["points"] if point["frames"]
    }
    for row in content["state"]:
        system = configuration["others"].get(row["detector"], {}).get("system", configuration["system"])
        is_binary = system["kind"] == "Signature" and configuration["modulation"] is None
        is_binary |= (row["detector"], system["users"]) in frame_bits
        for part in ("whole", "tail"):
            row["counts"][part] = _named_measures(row["counts"][part], is_coded, is_binary)
        row["identity"]["variables"] = NOT_RECORDED


def _named_measures(tally: dict[str, Any], is_coded: bool, is_binary: bool) -> dict[str, Any]:
    symbols, by_user = tally.pop("symbols", {}), tally.pop("user_errors", [])
    if not tally["frames"]:
        return {}
    wrong = tally["frame_errors"]
    measures = {"bits": tally, "frames": tally | {"errors": wrong, "squares": wrong, "largest": min(wrong, 1)}}
    if symbols.get("frames"):
        measures["codewords" if is_coded else "symbols"] = symbols
        measures["users"] = {"frames": symbols["frames"], "errors": by_user}
    # Where a symbol is a bit, the symbols are known for the frames that 0.1.0 counted too.
    return measures | {"symbols": tally} if is_binary and not is_coded else measures


def damped_less_by_default(release: str) -> bool:
    """Whether that release's BP and EP could oscillate, or have a floor, where today's default damping does not."""
    return release in ("0.1.0", "0.2.0")


def training_checkpoint_from_1(record: Record) -> None:
    if record.path.suffix in (".orthogonal", ".learned"):  # it named these by their weights, not by their origin
        record.content["identity"]["signature"] = NOT_RECORDED
    # 0.1.0 let exploded gradients into Adam's averages for a scaled detector, which then hardly moves.
    if "model/detector._steps.log_step" in record.tensors:
        squares = [record.tensors.get(f"optimiser/{index}/exp_avg_sq") for index in (0, 1)]
        if not sum(float(square.sum()) for square in squares if square is not None) <= _EXPLODED_SQUARED_GRADIENT:
            record.tensors = {name: tensor for name, tensor in record.tensors.items() if name.startswith("model/")}


def training_checkpoint_from_2(record: Record) -> None:
    configuration = record.content["identity"]
    for name in ("revision", "starting schedule"):
        configuration.pop(name, None)
    _mark_fading_sample(configuration)
    record.content = {"configuration": configuration, "done": record.content["generations"]}


def design_checkpoint_from_1(record: Record) -> None:
    configuration = record.content["identity"]
    configuration["revision"] = configuration.pop("release")
    _mark_fading_sample(configuration["channel"])
    record.content = {"configuration": configuration, "done": record.content["rounds done"]}


def _mark_fading_sample(channel: dict[str, Any]) -> None:
    """0.2.0 identified a fading function by the gains of only eight frames."""
    if channel["fading"] == "function":
        channel["gains_sample"] = NOT_RECORDED


def cache_key_in(release: str, key: Mapping[str, Any]) -> dict[str, Any]:
    """What an earlier release called the entry of the training cache that is now called `key`."""
    left_out = {"0.1.0": ["starting schedule"], "0.2.0": ["gains_sample"]}.get(release, [])
    earlier = {name: value for name, value in key.items() if name not in left_out}
    return earlier | {"revision": 1} if release == "0.1.0" else earlier
