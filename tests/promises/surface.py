"""What programs may rely on besides HTTP, described as the schemas that `shapes` compares."""

import ast
import dataclasses
import inspect
import textwrap
import types
import typing
from pathlib import Path

import sqlalchemy as sa
import typer

# SQL cannot declare a view's column to be a closed set, so the values in a filled store stand in.
_CLOSED_COLUMNS = {"selection_rates": ["kind"]}
_JSON_NAMES = {str: "string", int: "integer", float: "number", bool: "boolean", type(None): "null"}


def commands(app):
    """Each command of a Typer application, with every spelling of its flags."""

    def walk(command, name):
        given, required = {}, []
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            if each in arguments:
                spellings = [f"argument {arguments.index(each) + 1}"]
            else:
                spellings = [*each.opts, *each.secondary_opts]
            given |= dict.fromkeys(spellings, _value(each))
            required += spellings[:1] if each.required else []
        yield name, _object(given, required)
        for word, subcommand in getattr(command, "commands", {}).items():
            yield from walk(subcommand, f"{name} {word}")

    return dict(walk(typer.main.get_command(app), "linecause"))


def _value(parameter):
    if getattr(parameter, "is_flag", False):
        return {"type": "flag"}
    hint = parameter.type_descriptor.annotation
    repeats = typing.get_origin(hint) is list
    hint = typing.get_args(hint)[0] if repeats else hint
    one = _shape(str if hint is Path else hint)
    for key, bound in (("minimum", "min"), ("maximum", "max")):
        if getattr(parameter, bound, None) is not None:
            one[key] = getattr(parameter, bound)
    return {"anyOf": [one, {"type": "array", "items": one}]} if repeats else one


def variables(settings):
    """The variables that a class of settings reads."""
    schema, prefix = settings.model_json_schema(), settings.model_config["env_prefix"]
    return schema | _object(
        {prefix + name.upper(): value for name, value in schema["properties"].items()},
        [prefix + name.upper() for name in schema.get("required", [])],
    )


def views(connection):
    """The columns of each view, in a filled store."""

    def column(view, name, declared):
        def distinct(expression):
            query = f"SELECT DISTINCT {expression} FROM {view} WHERE {name} IS NOT NULL"
            return sorted(connection.scalars(sa.text(query)))

        # What SQLite declares for a view's column depends on its version. The values do not.
        is_sqlite = connection.dialect.name == "sqlite"
        kinds = distinct(f"typeof({name})") if is_sqlite else [declared.compile(connection.dialect)]
        closed = {"enum": distinct(name)} if name in _CLOSED_COLUMNS.get(view, []) else {}
        return {"type": " or ".join(kinds) or "null"} | closed

    inspector, described = sa.inspect(connection), {}
    for view in inspector.get_view_names():
        columns = {
            each["name"]: column(view, each["name"], each["type"]) | {"position": i}
            for i, each in enumerate(inspector.get_columns(view))
        }
        described[view] = _object(columns, columns)
    return described


def python(package):
    """Each name in `__all__` and each public method: what it takes, and all that it gives."""
    named = {name: getattr(package, name) for name in package.__all__}
    for name, owner in list(named.items()):
        if inspect.isclass(owner):
            methods = inspect.getmembers(owner, inspect.isfunction)
            named |= {f"{name}.{word}": each for word, each in methods if word[0] != "_"}
    return {name: _callable(each) for name, each in named.items()}


def _callable(thing):
    signature = inspect.signature(thing)
    if inspect.isclass(thing):
        bases, written, gives = thing.__mro__[1:-1], {}, thing
    else:
        bases, written, gives = (), _written_types(thing), signature.return_annotation
        gives = eval(gives, thing.__globals__) if isinstance(gives, str) else gives
    given, required = {}, []
    for i, (name, each) in enumerate(signature.parameters.items()):
        name = f"argument {i + 1}" if each.kind is each.POSITIONAL_ONLY else name
        place = {} if each.kind is each.KEYWORD_ONLY else {"position": i}
        given[name] = written.get(each.name, {}) | place
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(name)
    return {
        "bases": [base.__name__ for base in bases],
        "takes": _object(given, required),
        "gives": _shape(gives),
    }


def _written_types(function):
    """Arguments' types as the source spells them: what `ArrayLike` stands for varies with NumPy."""

    def options(node):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return options(ast.parse(node.value, mode="eval").body)
        if isinstance(node, ast.BinOp):
            return options(node.left) + options(node.right)
        return [{"type": ast.unparse(node)}]

    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    arguments = (node for node in ast.walk(definition.args) if isinstance(node, ast.arg))
    return {each.arg: {"anyOf": options(each.annotation)} for each in arguments if each.annotation}


def _shape(hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint is typing.Any:
        return {}
    if origin in (typing.Union, types.UnionType):
        return {"anyOf": [_shape(part) for part in parts]}
    if origin is typing.Literal:
        return _shape(type(parts[0])) | {"enum": list(parts)}
    if origin is list:
        return {"type": "list", "items": _shape(parts[0])}
    if origin is dict:
        return {"type": "dict", "additionalProperties": _shape(parts[1])}
    if dataclasses.is_dataclass(hint):
        fields = {name: _shape(each) for name, each in typing.get_type_hints(hint).items()}
        for name, each in inspect.getmembers(hint, lambda member: isinstance(member, property)):
            fields[name] = _shape(typing.get_type_hints(each.fget)["return"])
        fields = {name: shape for name, shape in fields.items() if name[0] != "_"}
        return _object(fields, fields)
    return {"type": _JSON_NAMES.get(hint) or getattr(hint, "__name__", str(hint))}


def _object(properties, required):
    return {"type": "object", "properties": properties, "required": list(required)}
