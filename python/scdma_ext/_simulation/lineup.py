"""From the systems and detectors that a user names to the curves of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from .._detector import Detector, as_detector
from .._detector.adapter import GivenDetector, from_name, name_of, takes_half
from .._detector.built_ins import BuiltIn, Function, Settings, Trainable, entry_named
from .._detector.conditions import notify_of_other_channel, notify_of_other_snrs
from .._messages import ConflictingArguments, argument, python_only
from .._progress import Progress
from .._system import Observation, Signature, System
from .._system.decibels import TrainingSnr, describe_snr
from .._training import TrainedModel
from .._training.cache import trained, trained_by_release
from .._training.recipe import Recipe, make_recipe
from .curve import Curve, Prepared
from .point import check_label
from .scenario import Scenario

Systems = System | Iterable[System] | Mapping[str, System]
Detectors = GivenDetector | Iterable[GivenDetector] | Mapping[str, GivenDetector]
LabelledDetectors = Sequence[tuple[str | None, GivenDetector]]


def line_up(
    systems: Systems,
    detectors: LabelledDetectors,
    scenario: Scenario,
    settings: Settings,
    progress: Progress,
    defaults: Mapping[str, Mapping[str, Any]],
) -> list[Curve]:
    """Every detector on every system, but a detector that has the label of a system on that one alone.

    `defaults` replace those of the built-in detectors, by name: a stored run goes on with the ones that it began with.
    """
    named_systems = labelled(systems)
    if not named_systems:
        raise ValueError("no system was given")
    if len(named_systems) > 1 and not isinstance(systems, Mapping):
        named_systems = [(f"system {number}", system) for number, (_, system) in enumerate(named_systems, 1)]
    if not detectors:
        raise ValueError("no detector was given")
    titles, curves = [title for title, _ in named_systems if title], []
    for title, system in named_systems:
        scenario.check(system)
        its_detectors = [(given, detector) for given, detector in detectors if given == title or given not in titles]
        if not its_detectors:
            raise ValueError(
                f"the system {title!r} has no detector, because each has the label of another system; add one "
                f"labelled {title!r}, or give one a label that no system has, which runs it on all"
            )
        for given, detector in its_detectors:
            name = name_of(detector) if given is None else given
            label = name if title in (None, given) else f"{title}: {name}"
            if isinstance(detector, str):
                own = {
                    key: value for key, value in defaults.get(detector, {}).items() if getattr(settings, key) is None
                }
                curves.append(built_in_curve(detector, system, scenario, replace(settings, **own), progress, label))
            else:
                half = {"allow_half": True} if settings.allow_half and takes_half(detector) else {}
                custom = as_detector(detector, system, scenario.sample(system).channel, label, **half)
                curves.append(Curve(system, custom, scenario, {"name": None}))
    _refuse_unused(settings, [detector for _, detector in detectors], scenario, curves)
    return curves


def built_in_curve(
    name: str, system: System, scenario: Scenario, settings: Settings, progress: Progress, label: str | None = None
) -> Curve:
    """Settings that cannot work are refused now, before any training."""
    entry, sample = entry_named(name, system), scenario.sample(system)
    detector = from_name(name, system, sample.channel, settings, name if label is None else label)
    scenario.adapt(detector)  # raises if it cannot serve
    _try_out(detector, entry, sample, system)
    curve = Curve(system, detector, scenario, {"name": name, **settings.used_by(entry)})
    return _with_training(curve, entry, settings, progress) if isinstance(entry, Trainable) else curve


@torch.no_grad()
def _try_out(detector: Detector, entry: BuiltIn, sample: Observation, system: System) -> None:
    """One frame and one iteration are enough to raise whatever a whole run would."""
    if isinstance(entry, Function) and entry.iterations:
        detector = replace(detector, function=partial(detector.function, iterations=1))
    detector(sample, system)


def _with_training(curve: Curve, entry: Trainable, settings: Settings, progress: Progress) -> Curve:
    untrained, signature, scenario = curve.detector.network, curve.system, curve.scenario
    assert untrained is not None
    assert isinstance(signature, Signature)

    def target(snr_db: float) -> TrainingSnr:
        return snr_db if settings.train_snr_db is None else settings.train_snr_db

    def recipe(snr_db: float) -> Recipe:
        return make_recipe(
            untrained,
            None if isinstance(at := target(snr_db), tuple) else at,
            seed=scenario.seed,
            learn_signature=entry.learn_signature,
            channel=scenario.channel,
            batches=settings.train_batches,
        )

    def prepared(model: TrainedModel) -> Prepared:
        return model.signature, replace(
            curve.detector, function=partial(model.detector, allow_half=settings.allow_half)
        )

    def prepare(snr_db: float) -> Prepared:
        report = progress.callback(f"training {curve.label} for {describe_snr(target(snr_db))}")
        return prepared(trained(untrained, signature, recipe(snr_db), report))

    def recall(snr_db: float, release: str) -> Prepared | None:
        model = trained_by_release(release, untrained, signature, recipe(snr_db))
        return model and prepared(model)

    return replace(curve, prepare=prepare, recall=recall)


def warn_of_doubts(curve: Curve, snrs: Sequence[float]) -> None:
    """About a user's detector: keywords that the sweep overrides, and training for other conditions."""
    detector, scenario = curve.detector, curve.scenario
    if detector.fixed_keywords:
        keywords = scenario.sample(curve.system).channel.keywords() | {"snr_db": snrs[0] if len(snrs) == 1 else snrs}
        detector.warn_of_overrides(keywords | ({"prior": ...} if scenario.gives_priors else {}))
    if (network := detector.network) and network.trained_for:
        name = "The model" if curve.label == "model" else f"The model {curve.label}"
        notify_of_other_snrs(network, snrs, name)
        notify_of_other_channel(network, scenario.channel._record(curve.system), name)


def _refuse_unused(
    settings: Settings, detectors: Sequence[GivenDetector], scenario: Scenario, curves: Sequence[Curve]
) -> None:
    uses_half = scenario.takes_half or any(map(takes_half, detectors))
    for setting in settings.unused_by(detector for detector in detectors if isinstance(detector, str)):
        if setting != "allow_half" or not uses_half:
            hint = ", since it is for built-in detectors; a callable takes its own through functools.partial"
            raise ConflictingArguments(
                argument(setting)
                + f" has no effect on {', '.join(curve.label for curve in curves)}; leave it out"
                + python_only(hint * any(map(callable, detectors)))
            )


def labelled(given: Any) -> list[tuple[str | None, Any]]:
    """One thing, several, or a dict of them, as pairs of a label or None and the thing."""
    if isinstance(given, Mapping):
        for label in given:
            check_label(label)
        return list(given.items())
    if isinstance(given, str) or callable(given) or not isinstance(given, Iterable) or hasattr(given, "shape"):
        return [(None, given)]
    return [(None, one) for one in given]
