"""Writing a set of files into a folder, all or nothing, beside files that are not ours.

Files are written to a private subfolder, which one rename then commits. Only after that do
they move into place, and whoever next opens the folder finishes a move that was cut short.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable
from pathlib import Path

from transcribe.errors import InputError

_MANIFEST = ".transcribe-files.json"
_COMMITTED = ".transcribe-committed"


def publish(
    folder: Path, files: Iterable[tuple[str, str | bytes]], kind: str, *, replace: bool = True
) -> None:
    """Write (name, content) pairs. With `replace`, our other files of this kind (a solution, a
    scan, ...) are outdated and go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        recover(folder)
        staging = Path(tempfile.mkdtemp(prefix=".transcribe-writing-", dir=folder))
        try:
            names = []
            for name, content in files:
                _write(staging / name, content)
                names.append(name)
            require_free(folder, names)
            kept = {name: k for name, k in ours(folder).items() if k != kind or not replace}
            manifest = kept | dict.fromkeys(names, kind)
            _write(staging / _MANIFEST, json.dumps(manifest, indent=0, sort_keys=True))
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        try:
            recover(folder)
        except KeyboardInterrupt:
            recover(folder)
            raise
    except OSError as error:
        raise InputError(
            str(folder), f"cannot write there: {error.strerror}. Choose another folder."
        ) from None


def recover(folder: Path) -> None:
    """Finish a committed write, if there is one."""
    committed = folder / _COMMITTED
    if (committed / _MANIFEST).exists():
        for name in ours(folder).keys() - ours(committed).keys():
            (folder / name).unlink(missing_ok=True)
        # The summary lands after the files that it describes, and the manifest last of all.
        order = {"summary.json": 1, _MANIFEST: 2}
        for path in sorted(committed.iterdir(), key=lambda path: order.get(path.name, 0)):
            path.replace(folder / path.name)
    if committed.exists():
        committed.rmdir()


def ours(folder: Path) -> dict[str, str]:
    """The files in the folder that we wrote, each with its kind."""
    try:
        kinds = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return {name: kind for name, kind in kinds.items() if is_plain_name(name)}
    except (OSError, ValueError, AttributeError):
        return {}


def is_plain_name(name: object) -> bool:
    return isinstance(name, str) and name == Path(name).name and name not in ("", "..")


def require_free(folder: Path, names: Collection[str]) -> None:
    """Refuse a folder that cannot be made, or where a file of the user's would be overwritten."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(str(folder), "this is not a folder we can write to. Choose another.")
    recover(folder)
    for name in sorted(set(names) - ours(folder).keys()):
        if os.path.lexists(folder / name):
            raise InputError(
                str(folder / name),
                "this file is in the way, and transcribe did not write it. Move it, or choose "
                "another folder.",
            )


def _write(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
