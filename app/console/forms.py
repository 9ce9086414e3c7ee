"""What an action's form is made of, and reading what was typed into it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from fastapi import Response
from pydantic import FiniteFloat, TypeAdapter, ValidationError

from app.api.schemas.common import Day
from app.console.guard import Form, Visit
from app.core.errors import InvalidInputError
from app.service.runtime.values import shown
from app.service.views.device_search import DeviceView

Values = dict[str, Any]

SEEN = "seen_"  # before the name of a hidden field that holds a stored value as the form showed it

_READERS: dict[str, TypeAdapter[Any]] = {"number": TypeAdapter(FiniteFloat), "date": TypeAdapter(Day)}


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: Literal["text", "number", "date", "file", "choice", "pool"] = "text"
    hint: str = ""
    choices: Sequence[tuple[str, str]] = ()  # values and their labels
    default: str = ""
    is_required: bool = True
    is_folded: bool = False  # under "More options"


POOL = Field("pool", "Pool", "pool")


def number_field(name: str, label: str, hint: str = "", *, is_folded: bool = False) -> Field:
    return Field(name, label, "number", hint, is_required=False, is_folded=is_folded)


class Done(NamedTuple):
    address: str
    notice: str


@dataclass(frozen=True)
class Action:
    name: str
    title: str
    explanation: str
    button: str
    run: Callable[[Visit, Values], Done | Response]
    fields: Sequence[Field] = ()
    is_drastic: bool = False
    # The form for one home, which may be another action's, with what is stored now.
    for_home: Callable[["Action", DeviceView], "Action"] | None = None
    seen: Mapping[str, str] = field(default_factory=dict)
    # Takes the second step, where `run` has replied with a page that asks first.
    confirm: Callable[[Visit, Form], Done | Response] | None = None

    @property
    def takes_file(self) -> bool:
        return any(each.kind == "file" for each in self.fields)

    def showing(self, stored: Mapping[str, str]) -> "Action":
        """Return the form filled in with stored values. It sends them back too, to tell what was edited."""
        fields = [replace(each, default=stored.get(each.name, each.default)) for each in self.fields]
        return replace(self, fields=fields, seen=stored)

    def read(self, form: Form) -> Values:
        """Return the value of each field that was filled in, and for a home, what was `seen` of it."""
        values: Values = {"seen": seen_in(form.fields)} if self.for_home else {}
        for each in self.fields:
            if sent := form.file if each.kind == "file" else form.fields.get(each.name):
                values[each.name] = _value(each, sent) if isinstance(sent, str) else sent
            elif each.is_required:
                cause = "choose a file that is not empty" if each.kind == "file" else "is required"
                raise InvalidInputError(f"{each.name}: {cause}", field=each.name)
        return values


def seen_in(typed: Mapping[str, str]) -> dict[str, str]:
    return {name.removeprefix(SEEN): text for name, text in typed.items() if name.startswith(SEEN)}


def seen_number(text: str) -> float | None:
    return _value(Field("seen", "", "number"), text) if text else None


def refusal_of(error: ValidationError, name: str = "") -> InvalidInputError:
    fault = error.errors()[0]
    name = name or str(fault["loc"][-1])
    return InvalidInputError(f"{name}: {fault['msg'].removeprefix('Value error, ')}", field=name)


def _value(asked: Field, text: str) -> Any:
    if asked.kind == "choice" and text not in dict(asked.choices):
        raise InvalidInputError(f"{asked.name}: {shown(text)} is not one of the choices", field=asked.name)
    try:
        return _READERS[asked.kind].validate_python(text) if asked.kind in _READERS else text
    except ValidationError as error:
        raise refusal_of(error, asked.name) from None
