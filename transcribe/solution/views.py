"""Writing reports and pictures, which must show the very result that they lie beside."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from transcribe.solution.folder import commit, turn
from transcribe.solution.manifest import ours
from transcribe.solution.snapshot import Snapshot, snapshot


def publish_views(
    folder: Path,
    kind: str,
    sources: Sequence[str],
    draw: Callable[[Snapshot], Mapping[str, str | bytes]],
) -> list[Path]:
    """Write the files that `draw` makes of a snapshot of `sources`. They go when a result of this
    kind is next saved."""
    views = draw(seen := snapshot(folder, *sources))  # slow, so writers are not kept waiting
    if views:
        with turn(folder):
            if (now := snapshot(folder, *sources)) != seen:
                views = draw(now)
            commit(folder, views.items(), kind, keep=ours(folder))
    return [folder / name for name in views]
