"""The kinds of axis by name."""

from transcribe.indirect.axes.age import Age
from transcribe.indirect.axes.classes import Classes
from transcribe.indirect.axes.currents import Carried
from transcribe.indirect.axes.kind import Kind
from transcribe.indirect.axes.space import Space
from transcribe.indirect.axes.time import Time

KINDS: dict[str, Kind] = {
    "time": Time(),
    "age": Age(),
    "size": Carried(),
    "class": Classes(),
    "space": Space(),
    "group": Kind(),
}
