"""What a program written against a recorded surface would find broken in today's."""

from tests.promises.shapes import Comparison

SENT, READ = Comparison(sent=True), Comparison(sent=False)


def in_openapi(old, new):
    sent, read = Comparison(True, old, new), Comparison(False, old, new)
    found = []
    for route, was, now in _kept(_routes(old), _routes(new), "", found):
        if was["operationId"] != now["operationId"]:
            found.append(f"{route} is no longer called {was['operationId']}")
        found += sent.breaks(_parameters(was), _parameters(now), f"{route} parameters")

        before, after = was.get("requestBody", {}), now.get("requestBody", {})
        if after.get("required") and not before.get("required"):
            found.append(f"{route} body has become required")
        found += _in_content(sent, before, after, f"{route} body")

        # A refusal that is no longer made breaks nobody.
        replies = {
            status: reply
            for status, reply in was["responses"].items()
            if status < "400" or status in now["responses"]
        }
        for place, before, after in _kept(replies, now["responses"], f"{route} reply ", found):
            _kept(before.get("headers", {}), after.get("headers", {}), f"{place} header ", found)
            found += _in_content(read, before, after, place)
    return found


def in_commands(old, new):
    found = []
    for command, was, now in _kept(old, new, "", found):
        found += SENT.breaks(was, now, command)
    return found


def in_variables(old, new):
    return Comparison(True, old, new).breaks(old, new, "environment")


def in_views(old, new):
    found = []
    for view, was, now in _kept(old, new, "", found):
        found += READ.breaks(was, now, view)
    return found


def in_python(old, new):
    found = []
    for name, was, now in _kept(old, new, "", found):
        _kept(dict.fromkeys(was["bases"]), dict.fromkeys(now["bases"]), f"{name} base ", found)
        found += SENT.breaks(was["takes"], now["takes"], f"{name} arguments")
        found += READ.breaks(was["gives"], now["gives"], f"{name}()")
    return found


def _kept(old, new, prefix, found):
    """The place and both values of each key that is still there. The rest are added to `found`."""
    found += [f"{prefix}{key} is gone" for key in old if key not in new]
    return [(f"{prefix}{key}", old[key], new[key]) for key in old if key in new]


def _routes(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def _parameters(operation):
    named = {f"{each['in']}:{each['name']}": each for each in operation.get("parameters", [])}
    return {
        "type": "object",
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _in_content(comparison, old, new, place):
    found = []
    for where, was, now in _kept(
        old.get("content", {}), new.get("content", {}), f"{place} ", found
    ):
        found += comparison.breaks(was.get("schema", {}), now.get("schema", {}), where)
    return found
