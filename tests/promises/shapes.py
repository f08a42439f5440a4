"""Whether a program written against one JSON Schema keeps working against another.

What a program sends may come to allow more, and what it reads may come to hold more fields. Flags,
variables, columns and Python arguments are written as schemas too, so these rules judge them all.
They add one keyword, `position`, for whatever a program may give or read by its place.
"""

from dataclasses import dataclass, field

_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


@dataclass(frozen=True)
class Comparison:
    """`sent` is true of what programs send, and false of what they read.

    The documents are where each side's `$ref` points.
    """

    sent: bool
    old_document: dict = field(default_factory=dict)
    new_document: dict = field(default_factory=dict)

    def breaks(self, old, new, place, within=()):
        """One sentence for each way in which `new` fails a program that knows `old`."""
        if (pair := (id(old), id(new))) in within:
            return []
        within = (*within, pair)
        found = []
        if "position" in old and old["position"] != new.get("position"):
            found.append(f"{place} has moved")
        olds, news = _forms(old, self.old_document), _forms(new, self.new_document)
        givers, takers = (olds, news) if self.sent else (news, olds)
        changed = f"{place} changed type from {_name(olds)} to {_name(news)}"
        if not self.sent and _name(news) == "null" != _name(olds):
            return [*found, changed]
        for given in givers:
            pairs = [
                (given, taken) if self.sent else (taken, given)
                for taken in takers
                if _takes(taken, given)
            ]
            attempts = (list(self._of_one_type(*each, place, within)) for each in pairs)
            found += min(attempts, key=len, default=[changed])
        return list(dict.fromkeys(found))

    def _of_one_type(self, old, new, place, within):
        yield from _narrowed(old, new, place) if self.sent else _widened(old, new, place)
        if self.sent and "type" not in new:
            return
        was, now = (
            each.get("properties", {}) | each.get("patternProperties", {}) for each in (old, new)
        )
        for name in was:
            if name in now:
                yield from self.breaks(was[name], now[name], f"{place}.{name}", within)
            else:
                yield f"{place}.{name} is gone"
        for key in ("items", "additionalProperties"):
            before, after = old.get(key, True), new.get(key, True)
            if before is False or before is after is True:
                continue
            if after is False:
                if self.sent or before is not True:
                    yield f"{place}[] is gone"
                continue
            before, after = ({} if each is True else each for each in (before, after))
            yield from self.breaks(before, after, f"{place}[]", within)


def _narrowed(old, new, place):
    for name in new.get("required", []):
        if name not in old.get("required", []):
            yield f"{place}.{name} has become required"
    if "enum" in new and "enum" not in old:
        yield f"{place} now takes only {new['enum']}"
    elif "enum" in new and (lost := [each for each in old["enum"] if each not in new["enum"]]):
        yield f"{place} no longer takes {lost}"
    for key in (*_FLOORS, *_CEILINGS, "pattern", "format"):
        if key in new and not _as_loose(key, old.get(key), new[key]):
            yield f"{place} has a stricter {key}: {new[key]}"


def _as_loose(key, old, new):
    if old is None or key not in _FLOORS + _CEILINGS:
        return old == new
    return new <= old if key in _FLOORS else new >= old


def _widened(old, new, place):
    for name in old.get("required", []):
        if name in new.get("properties", {}) and name not in new.get("required", []):
            yield f"{place}.{name} may now be absent"
    if "enum" in old and "enum" not in new:
        yield f"{place} is no longer a closed set"
    elif "enum" in old and (added := [each for each in new["enum"] if each not in old["enum"]]):
        yield f"{place} may now also be {added}"
    if "format" in old and old["format"] != new.get("format"):
        yield f"{place} is no longer a {old['format']}"


def _forms(schema, document):
    """The alternatives that a schema allows, each of one type, with references followed."""
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        return _forms(target, document)
    if len(schema.get("allOf", ())) == 1:
        beside = {key: value for key, value in schema.items() if key != "allOf"}
        return [beside | form for form in _forms(schema["allOf"][0], document)]
    if unread := schema.keys() & {"allOf", "not", "if", "prefixItems"}:
        raise NotImplementedError(f"The comparison would overlook {sorted(unread)}: teach it them.")
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [form for option in options for form in _forms(option, document)]
    if isinstance(schema.get("type"), list):
        return [form for one in schema["type"] for form in _forms(schema | {"type": one}, document)]
    return [schema | {"enum": [schema["const"]]} if "const" in schema else schema]


def _takes(taker, given):
    kinds = taker.get("type"), given.get("type")
    return kinds[0] in (None, kinds[1]) or kinds == ("number", "integer")


def _name(forms):
    return " or ".join(sorted({form.get("type", "anything") for form in forms}))
