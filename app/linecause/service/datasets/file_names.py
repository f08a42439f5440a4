"""A name of its own for each of several files, by which its table is known."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath


def distinct_names(paths: Sequence[str]) -> list[str]:
    """Each file's name. Where two share one, their folders or else a number tell them apart."""
    files = [PurePosixPath(path.replace("\\", "/")) for path in paths]
    plain = Counter(file.name for file in files)
    names: dict[str, None] = {}
    for file in files:
        name = file.name if plain[file.name] == 1 else f"{file.parent.name}/{file.name}".lstrip("/")
        name = name or "table"
        stem, number = name.removesuffix(file.suffix), 1
        while name in names:
            number += 1
            name = f"{stem} {number}{file.suffix}"
        names[name] = None
    return list(names)
