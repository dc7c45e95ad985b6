"""From the words of `undermap batch` to one run of the job's command for each input."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from undermap.errors import InputError, suggestion
from undermap.io.run_files import given_settings

_CLOUDS = ".las", ".laz", ".ply", ".pcd", ".mcap", ".db3", ".bag", ""


@dataclass(frozen=True)
class Item:
    job: str
    inputs: tuple[Path, ...]  # the command's arguments; the last gives the item its name
    options: tuple[str, ...]
    named: tuple[Path, ...]  # the files that options and settings name
    folder: Path
    here: Path  # what relative paths start from

    @property
    def words(self) -> list[str]:
        return [self.job, *map(str, self.inputs), *self.options, "-o", str(self.folder)]


def split(words: Sequence[str], arities: Mapping[str, int]) -> tuple[list[Path], list[str]]:
    """The inputs, and the job's own options with their values."""
    inputs, options, rest = [], [], list(words)
    while rest:
        word = rest.pop(0)
        if not word.startswith("-"):
            inputs.append(Path(word))
            continue
        name, equals, value = word.partition("=")
        if name not in arities:
            raise InputError(f"the job has no option {name}; {suggestion(name, arities)}")
        rest[:0] = [value] * bool(equals)
        if len(rest) < arities[name]:
            raise InputError(f"{name} needs a value")
        options += [name, *(rest.pop(0) for _ in range(arities[name]))]
    return inputs, options


def settings_in(options: Sequence[str]) -> dict[str, Any]:
    def values(name: str) -> list[str]:
        return [value for word, value in pairwise(options) if word == name]

    return given_settings(next(map(Path, values("--config")[-1:]), None), values("--set"))


def items_of(job: str, inputs: Sequence[Path], options: Sequence[str], output: Path) -> list[Item]:
    paths = list(dict.fromkeys(path.resolve() for path in inputs))
    runs = list(_inspections(paths)) if job == "tunnel" else [(path, (path,)) for path in paths]
    if not runs:
        raise InputError("give the files or folders to work on")
    items = []
    for name, (_, own) in zip(_names([source for source, _ in runs]), runs, strict=True):
        poses = own[-1].with_suffix(".tum")
        has_poses = job == "tunnel" and "--trajectory" not in options and poses.is_file()
        words = (*options, *(("--trajectory", str(poses)) if has_poses else ()))
        named = _existing([*words, *settings_in(words).values()])
        items.append(Item(job, own, words, named, output.resolve() / name, Path.cwd()))
    return items


def _inspections(paths: Sequence[Path]) -> Iterator[tuple[Path, tuple[Path, ...]]]:
    """Folders that each hold a reference and a survey; or else one reference, and its surveys."""
    pairs = {path: (_cloud(path, "reference"), _cloud(path, "survey")) for path in paths}
    if not any(all(pair) for pair in pairs.values()):
        if len(paths) == 1:
            cause = "give a reference and its surveys, or folders with a reference and a survey"
            raise InputError(cause, paths[0])
        yield from ((survey, (paths[0], survey)) for survey in paths[1:])
        return
    for path, (reference, survey) in pairs.items():
        yield path, (reference or path / "reference.laz", survey or path / "survey.laz")


def _cloud(folder: Path, stem: str) -> Path | None:
    held = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((p for p in held if p.stem.lower() == stem and p.suffix.lower() in _CLOUDS), None)


def _names(sources: Sequence[Path]) -> list[str]:
    """Each input's own. Those that share one are told apart by their whole paths."""
    uses = Counter(source.stem.lower() for source in sources)
    return [
        source.stem
        if uses[source.stem.lower()] == 1
        else f"{source.parent.name}-{source.stem}-{hashlib.sha256(bytes(source)).hexdigest()[:4]}"
        for source in sources
    ]


def _existing(values: Sequence[Any]) -> tuple[Path, ...]:
    texts = (value for value in values if isinstance(value, str) and 0 < len(value) < 250)
    return tuple(Path(text).resolve() for text in texts if Path(text).exists())
