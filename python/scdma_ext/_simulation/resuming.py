"""Whether saved counts still belong to the call that wants to use them.

The folder's configuration has been compared by now. What remains are things that JSON cannot describe: trained
parameters, and the user's own detector, fading function or code. Where their identity leaves a doubt, the saved frames
are simulated again, and the counts decide.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from .._messages import notify, warn
from .._migrations import damped_less_by_default
from .._progress import Progress
from .._storage import refusal
from .budget import LARGEST_BUDGET, Budget
from .chunks import Job
from .cluster import Runner
from .counting import count
from .counts import Counts
from .curve import Curve
from .identity import (
    Identity,
    custom_parts,
    detector_change,
    identify,
    old_environment,
    plainly_differs,
    variables_changed,
)
from .store import Key, State

_QUICK_SECONDS = 60.0
_RANDOM_STANDARD_ERRORS = 6  # two independent counts are further apart once in 40,000 times


@dataclass(frozen=True)
class Resuming:
    folder: Path
    runner: Runner
    progress: Progress

    def checked(self, saved: Mapping[Key, State], curves: Mapping[str, Curve]) -> dict[Key, State]:
        """The states to go on from. Refuses the folder if one of the user's own objects has changed."""
        states, doubts = dict(saved), []
        # The quickest points come first, so that a refusal comes soon.
        for label, snr_db in sorted(saved, key=lambda key: saved[key].counts.seconds):
            if curves[label].is_custom or custom_parts(curves[label]):
                states[label, snr_db], doubt = self._check_point(curves[label], snr_db, saved[label, snr_db])
                doubts.append(doubt)
        for doubt in dict.fromkeys(filter(None, doubts)):
            warn(doubt)
        self._notify_of_earlier_damping(saved, curves)
        return states

    def may_continue(self, curve: Curve, job: Job, state: State, task: str) -> bool:
        """Whether more frames may be added to a point. It also stores the point's identity in `state`."""
        known, now = state.identity, identify(curve, job)
        if known is not None:
            if (doubt := self._detector_doubt(curve, job, known, now)) is None:
                return True
            self.progress.note(f"{task}: {doubt}; counting its frames again, to see whether that matters.")
            again = self._recount(job, state.counts, task)
            old, new = state.counts.total.bits, again.total.bits
            if not old.agrees_with(new):
                warn(
                    f"{job.label} at {job.snr_db:g} dB cannot go on: {doubt}, and it makes {new.errors} errors where "
                    f"it made {old.errors}. Its counts are kept; run this point in another output folder"
                )
                return False
            state.counts = again
        state.identity = now
        return True

    def _notify_of_earlier_damping(self, saved: Mapping[Key, State], curves: Mapping[str, Curve]) -> None:
        """Few systems are affected, and only counting again would tell which."""
        earlier = {
            label: state.identity.release
            for (label, _), state in saved.items()
            if curves[label].has_default_damping and state.identity and damped_less_by_default(state.identity.release)
        }
        for label, release in earlier.items():
            notify(
                f"{self.folder} holds counts of {label} from release {release}, whose default damping could give more "
                "errors, as on SCMA codebooks with the layered schedule or on mostly positive weights. They are kept; "
                "to count them again, choose another output folder.",
                is_urgent=True,
            )

    def _check_point(self, curve: Curve, snr_db: float, state: State) -> tuple[State, str | None]:
        """Returns the state to go on from, and what to warn of."""
        known = state.identity
        assert known is not None
        # A built-in detector is not needed here, and training it could take long.
        job = curve.job(snr_db) if curve.is_custom else Job(curve.system, curve.detector, snr_db, curve.scenario)
        now = identify(curve, job)
        if curve.is_custom and self._detector_doubt(curve, job, known, now) and plainly_differs(known, now):
            when = old_environment(known)
            return state, (
                f"{curve.label} answers differently than when its counts were made {when}; its finished points are kept"
            )
        changed, is_random = variables_changed(known, now), curve.is_custom and now.probe is None
        is_same_as_far_as_seen = known.variables == now.variables
        is_quick = state.counts.seconds <= _QUICK_SECONDS
        if changed is False or (is_same_as_far_as_seen and (is_random or not is_quick)):
            return state, None
        parts = " or ".join(custom_parts(curve))
        checked = State(state.counts, replace(known, variables=now.variables))
        if not (changed or is_quick):
            return checked, (
                f"it cannot be told whether {parts} has changed since {self.folder} was written, and the slow points "
                f"of {curve.label} are not counted again to find out. If it has, choose another output folder"
            )
        again = self._similar_counts(curve, snr_db, state, parts, is_random)
        if again.total.bits == state.counts.total.bits:
            return checked, None
        found = f"the frames of {curve.label} in {self.folder} now give other counts"
        if changed:
            return State(again, now), f"{parts} has changed, and {found}, which replace the old ones"
        return checked, (
            f"{found}, as rounding or chance can explain, so the old ones are kept. If {parts} has changed, choose "
            "another output folder"
        )

    def _similar_counts(self, curve: Curve, snr_db: float, state: State, parts: str, is_random: bool) -> Counts:
        """Counts the point's frames again. Refuses the folder if neither rounding nor chance explains a difference."""
        known, task = state.identity, f"{curve.label} at {snr_db:g} dB"
        assert known is not None
        self.progress.note(f"{task}: {parts} may have changed; counting its frames again, to see whether that matters.")
        again = self._recount(curve.job(snr_db, known.release), state.counts, task)
        old, new = state.counts.total.bits, again.total.bits
        if is_random:
            is_similar = old.agrees_with(new, _RANDOM_STANDARD_ERRORS)
        else:  # other software may round differently
            is_similar = old.agrees_with(new) if old_environment(known) else old == new
        if not is_similar:
            cause = f"{parts} has changed since the counts of {task} were made"
            raise refusal(self.folder, f"{cause} (the same frames now give {new.errors} errors, not {old.errors})")
        return again

    def _detector_doubt(self, curve: Curve, job: Job, known: Identity, now: Identity) -> str | None:
        """Refuses a detector that has certainly changed. Returns what differs if it may be only rounding."""
        change = detector_change(known, now, curve)
        if change and change.certain:
            cause = f"detector {job.label!r} has changed since its counts at {job.snr_db:g} dB were made"
            raise refusal(self.folder, f"{cause} (its {change.what} differ)")
        return change and f"its {change.what} differ from those that it had {old_environment(known)}"

    def _recount(self, job: Job, saved: Counts, task: str) -> Counts:
        again, budget = Counts(), Budget(LARGEST_BUDGET, saved.frames * job.scenario.frame_size(job.system).bits)
        for again in count(job, Counts(), budget, self.runner):
            self.progress.update(task, again.frames / saved.frames, "counting again")
        return again
