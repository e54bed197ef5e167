"""Writes results so that a failed or interrupted run leaves the earlier ones whole."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import AopitError


def protect_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Refuse an output that is an input, holds one, lies in an input bag, or is another output."""
    sources = [Path(path) for path in inputs if path and Path(path).exists()]
    targets = [path for path in outputs if path]
    if len({path.resolve() for path in targets}) < len(targets):
        raise AopitError("Two outputs have the same path. Give each its own.")
    for output in targets:
        for source in sources:
            # Resolved first: new/../a.wav does not exist, and yet names a.wav.
            target, origin = output.resolve(), source.resolve()
            same = target.exists() and target.samefile(origin)
            if same or target in origin.parents or origin in target.parents:
                raise AopitError(
                    f"Writing {output} would overwrite or alter the input {source}. "
                    "Choose another output."
                )


def free_path(path: Path) -> Path:
    """That one, or if it exists the first with a number added that does not."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not each.exists())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Blames the output for what the system refuses within the block."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "the standard output" if str(path) == "-" else path
        raise AopitError(f"Cannot write {name}: {error.strerror or error}.") from error


@contextmanager
def replacing(path: Path, folder: bool = False) -> Iterator[Path]:
    """A scratch path of the same name, which takes the place of `path` once the block succeeds."""
    if path.exists() and not path.is_file() and not path.is_dir():
        with writing(path):
            yield path  # A pipe or a device, such as /dev/stdout.
        return
    path = path.resolve()
    if path.exists() and path.is_dir() != folder:
        raise AopitError(f"{path} is a {'file' if folder else 'folder'}. Choose another output.")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".aopit-", dir=path.parent) as scratch:
            fresh = Path(scratch, "new", path.name)
            fresh.parent.mkdir()
            yield fresh
            old = Path(scratch, "old")
            try:
                if folder and path.exists():
                    os.replace(path, old)
                os.replace(fresh, path)
            finally:
                if old.exists() and not path.exists():
                    os.replace(old, path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as fresh:
        fresh.write_text(text, encoding="utf-8", errors="replace")
