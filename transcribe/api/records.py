"""Passing between a public dataclass and its internal twin, which share a base."""

import dataclasses
from typing import Any


def shared(base: type, record: Any, **changes: Any) -> dict[str, Any]:
    """The record's values of the fields of `base`, with `changes` laid over them."""
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(base)} | changes
