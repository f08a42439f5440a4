"""Names made to fit the edge of a chart."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_WORD = re.compile(r"[^\W_]+|.", re.S)


def shortened(names: Sequence[str], most: int) -> list[str]:
    """Long names without the words that they share, which tell none of them apart."""
    words = [_WORD.findall(name) for name in names]
    shared = Counter(word for each in words for word in set(each))
    short = [_shortened(each, shared, most) for each in words]
    taken = Counter(short)
    return [brief if taken[brief] == 1 else name for name, brief in zip(names, short, strict=True)]


def _shortened(words: list[str], shared: Counter[str], most: int) -> str:
    places = [k for k, word in enumerate(words) if word.isalpha() and shared[word] > 1]
    text, kept = "".join(words), list(words)
    rarest = min((shared[word] for word in words if word.isalnum()), default=0)
    for k in sorted(places, key=lambda k: -shared[words[k]]):
        if len(text) <= most or shared[words[k]] == rarest:
            break
        kept[k] = "…"
        text = re.sub(r"[\W_]*…[\W_]*", "…", "".join(kept))
    return text


def stands_upright(name: str) -> bool:
    """Chinese, Japanese and Korean are written downwards as they are, and must not be turned."""
    return any(unicodedata.east_asian_width(letter) == "W" for letter in name)


def width(name: str) -> int:
    """In Latin letters."""
    return len(name) + sum(map(stands_upright, name))
