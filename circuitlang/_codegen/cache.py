"""A cache of built files that is safe under concurrent, interrupted and damaged builds.

An entry appears whole, by a rename, and its name holds the digest of its content. Nothing is locked,
so nothing can be left waiting: two processes that miss at once both build.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

from circuitlang._resources import resource_folder

_BUILT_FROM = {"_runtime", "_codegen", "native"}


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


@cache
def package_digest() -> str:
    """Changes whenever the code or the templates do."""
    files = [*Path(__file__).parents[1].rglob("*.py"), *resource_folder("codegen_templates").rglob("*.j2")]
    return digest(*(path.read_bytes() for path in sorted(files) if path.parent.name in _BUILT_FROM))


def cached_file(key: str, suffix: str, build: Callable[[Path], None], use_shared: bool = True) -> Path:
    """The entry for `key`, which `build` writes if there is none. An unusable cache is passed over."""
    folder = _private_folder() if use_shared else None
    if folder is not None:
        try:
            return _entry(folder, key, suffix, build)
        except OSError:
            pass
    return _entry(_temporary_folder(), key, suffix, build)


def _entry(folder: Path, key: str, suffix: str, build: Callable[[Path], None]) -> Path:
    for path in folder.glob(f"{key}-*{suffix}"):
        if path.name == f"{key}-{digest(path.read_bytes())}{suffix}":
            return path
    with tempfile.TemporaryDirectory(prefix="circuitlang-") as scratch:
        built = Path(scratch) / f"built{suffix}"
        build(built)
        content = built.read_bytes()
    path = folder / f"{key}-{digest(content)}{suffix}"
    handle, partial = tempfile.mkstemp(prefix="partial-", dir=folder)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return path


def _private_folder() -> Path | None:
    """What is cached gets run, so a folder that others could write to is not used."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("CIRCUITLANG_CACHE") or Path(home) / "circuitlang")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="circuitlang-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
