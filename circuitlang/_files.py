"""Writing output files whole or not at all."""

import os
from collections.abc import Iterable
from pathlib import Path

from circuitlang._errors import UsageError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuses a hopeless destination, or one of the `inputs`, before the work that would fill it."""
    if os.fspath(path) == "-":
        raise UsageError("cannot write a file called -; give a file name")
    if os.path.isfile(path) and any(os.path.exists(own) and os.path.samefile(path, own) for own in inputs):
        raise UsageError(f"cannot write {path}: it is an input of this command; choose another name")
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise UsageError(f"cannot write {path}: it is a folder; give a file name")
    if not os.path.isdir(target.parent):
        raise UsageError(f"cannot write {path}: there is no folder {target.parent}")


def write_whole(path: PathLike, content: str | bytes) -> None:
    """A reader finds the old file or the new one, whatever happens in between. Text is UTF-8."""
    require_writable(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming would replace a pipe or a device instead of feeding it.
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from error


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".circuitlang-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
