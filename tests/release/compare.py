"""What a user of the release would miss today. Each comparison yields one line a loss."""

import math
import re

# Sentences for people, which may be reworded.
_SENTENCES = {"alerts", "detail", "error", "message", "note", "problems", "reason", "warnings", "why"}
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")


def changed_values(old, new, where="", name=""):
    """Compare two replies. Fields may be added, and numbers may differ as they do between processors."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from changed_values(value, new[key], f"{where}.{key}", key)
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{where} had {len(old)} items, and has {len(new)}"
        for place, pair in enumerate(zip(old, new, strict=False)):
            yield from changed_values(*pair, f"{where}[{place}]", name)
    elif not _is_same(old, new, name):
        yield f"{where} was {old!r:.80}, and is {new!r:.80}"


def _is_same(old, new, name):
    if {type(old), type(new)} <= {int, float}:
        return math.isclose(old, new, rel_tol=1e-4, abs_tol=1e-6)
    if name in _SENTENCES and isinstance(old, str) and isinstance(new, str):
        return bool(old) == bool(new)
    return type(old) is type(new) and old == new


def missing_names(old, new, where=""):
    """Compare two trees of names. A leaf that is text, such as a metric's type, must also stay as it was."""
    if isinstance(old, dict):
        for key, inner in old.items():
            if isinstance(new, dict) and key in new:
                yield from missing_names(inner, new[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        for pair in zip(old, new, strict=False):
            yield from missing_names(*pair, f"{where}[]")
    elif old is not True and old != new:
        yield f"{where} was {old!r:.80}, and is {new!r:.80}"


def narrowed_inputs(old, new):
    """Compare JSON schemas by name, such as those of the commands or the settings."""
    for name, schema in old.items():
        if name in new:
            yield from _broken(_inlined(schema, schema), _inlined(new[name], new[name]), name, is_input=True)
        else:
            yield f"{name} is gone"


def broken_routes(old, new):
    """Compare two OpenAPI documents. Schemas and the parameters in a path may be renamed."""
    routes = _routes(new)
    for route, was in _routes(old).items():
        if (now := routes.get(route)) is None:
            yield f"{route} is gone"
            continue
        yield from _broken(_parameters(was), _parameters(now), f"{route} parameters", is_input=True)
        old_body, new_body = (each.get("requestBody", {}) for each in (was, now))
        if new_body.get("required") and not old_body.get("required"):
            yield f"{route} body is newly required"
        yield from _broken_content(old_body, new_body, f"{route} body", is_input=True)
        for status, reply in was["responses"].items():
            if status in now["responses"]:
                yield from _broken_content(
                    reply, now["responses"][status], f"{route} {status}", is_input=False
                )
            else:
                yield f"{route} {status} is gone"


def _routes(document):
    return {
        f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}": operation
        for section in ("paths", "webhooks")
        for path, methods in _inlined(document.get(section, {}), document).items()
        for method, operation in methods.items()
    }


def _inlined(value, document):
    """Put what each `$ref` points at in its place."""
    if isinstance(value, list):
        return [_inlined(item, document) for item in value]
    if not isinstance(value, dict):
        return value
    if "$ref" not in value:
        return {key: _inlined(inner, document) for key, inner in value.items()}
    target = document
    for key in value["$ref"].split("/")[1:]:
        target = target[key]
    return _inlined(target, document)


def _parameters(operation):
    named = {each["name"]: each for each in operation.get("parameters", []) if each["in"] != "path"}
    return {
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _broken_content(old, new, where, *, is_input):
    for media, content in old.get("content", {}).items():
        if (now := new.get("content", {}).get(media)) is None:
            yield f"{where} {media} is gone"
        else:
            yield from _broken(content.get("schema", {}), now.get("schema", {}), where, is_input=is_input)


def _choices(schema):
    """Return the schemas of which a value must fit one, each with at most one allowed value."""
    if inner := schema.get("anyOf") or schema.get("oneOf"):
        return [choice for each in inner for choice in _choices(each)]
    if "enum" in schema:
        return [{"type": schema.get("type"), "const": value} for value in schema["enum"]]
    return [schema]


def _broken(old, new, where, *, is_input):
    """An input must take all that it took. A reply must give all that it gave, and no new null."""
    was, now = _choices(old), _choices(new)
    if not is_input:
        if {"type": "null"} in now and {"type": "null"} not in was:
            yield f"{where} may now be null"
        was = [choice for choice in was if choice != {"type": "null"}]
    for choice in was:
        fitting = [each for each in now if _covers(each, choice, is_input)]
        losses = [list(_broken_parts(choice, each, where, is_input)) for each in fitting]
        gone = f"{where} can no longer be {choice.get('const', choice.get('type', 'anything'))}"
        yield from min(losses, key=len, default=[gone])


def _covers(new, old, is_input):
    types = old.get("type"), new.get("type")
    is_wider = is_input and (types[1] is None or types == ("integer", "number"))
    is_described = not is_input and types[0] is None
    has_value = "const" not in new or new["const"] == old.get("const") or not (is_input or "const" in old)
    return (types[0] == types[1] or is_wider or is_described) and has_value


def _broken_parts(old, new, where, is_input):
    was_required, is_required = set(old.get("required", [])), set(new.get("required", []))
    fields = new.get("properties", {})
    for name, schema in old.get("properties", {}).items():
        if name not in fields:
            yield f"{where}.{name} is gone"
            continue
        yield from _broken(schema, fields[name], f"{where}.{name}", is_input=is_input)
        if not is_input and name in was_required - is_required:
            yield f"{where}.{name} may now be left out"
    for part in ("items", "additionalProperties"):
        if isinstance(old.get(part), dict) and isinstance(new.get(part), dict):
            yield from _broken(old[part], new[part], f"{where}[]", is_input=is_input)
    if is_input:
        yield from (f"{where}.{name} is newly required" for name in sorted(is_required - was_required))
        for limits, sign in ((_UPPER_LIMITS, 1), (_LOWER_LIMITS, -1)):
            for limit in limits:
                if limit in new and sign * new[limit] < sign * old.get(limit, sign * math.inf):
                    yield f"{where} has a tighter {limit}"


def assert_none(losses):
    losses = list(losses)
    assert not losses, "\n".join([f"{len(losses)} differences from the release, such as:", *losses[:25]])
