"""What a reader must know of a metal survey before trusting it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from undermap.metal.records import MetalSurvey, Status

_ADVICE = {
    Status.POOR_FIT: "dipoles do not explain the anomaly, so do not rely on the depth. Look for a "
    "pipe, a sheet or a heap of scrap, and check the positions and the loop's size",
    Status.EDGE: "the readings do not surround the object. Survey further on that side",
    Status.UNCERTAIN: "the anomaly is too weak, or too thinly covered, to place well",
    Status.UNRESOLVED: "there is an anomaly, but no dipole fits it",
}


def with_cautions(survey: MetalSurvey) -> MetalSurvey:
    return replace(survey, notes=tuple(dict.fromkeys([*survey.notes, *_status_notes(survey)])))


def _status_notes(survey: MetalSurvey) -> Iterator[str]:
    for status, count in Counter(target.status for target in survey.targets).items():
        if status in _ADVICE:
            yield f"{count} marked {status.value}: {_ADVICE[status]}."
