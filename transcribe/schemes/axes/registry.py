"""The kinds of axis by name."""

from transcribe.schemes.axes.age import Age
from transcribe.schemes.axes.classes import Classes
from transcribe.schemes.axes.kind import Kind
from transcribe.schemes.axes.size import Size
from transcribe.schemes.axes.space import Space
from transcribe.schemes.axes.time import Time
from transcribe.schemes.points import Points

KINDS: dict[str, Kind] = {
    "time": Time(),
    "age": Age(),
    "size": Size(),
    "class": Classes(),
    "space": Space(),
    "group": Kind(),
}


def kind_of(points: Points) -> Kind:
    return KINDS[points.axis.motion]
