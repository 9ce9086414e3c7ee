"""What an action's form is made of, and reading what was typed into it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pydantic import FiniteFloat, TypeAdapter, ValidationError

from app.api.schemas.common import Day
from app.console.guard import Form, Visit
from app.core.errors import InvalidInputError
from app.service.runtime.values import shown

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


class Done(NamedTuple):
    address: str
    notice: str


@dataclass(frozen=True)
class Action:
    name: str
    title: str
    explanation: str
    button: str
    run: Callable[[Visit, dict[str, Any]], Done]
    fields: Sequence[Field] = ()
    is_drastic: bool = False

    @property
    def takes_file(self) -> bool:
        return any(each.kind == "file" for each in self.fields)

    def read(self, form: Form) -> dict[str, Any]:
        """Return the value of each field that was filled in."""
        values = {}
        for each in self.fields:
            if sent := form.file if each.kind == "file" else form.fields.get(each.name):
                values[each.name] = _value(each, sent) if isinstance(sent, str) else sent
            elif each.is_required:
                cause = "choose a file that is not empty" if each.kind == "file" else "is required"
                raise InvalidInputError(f"{each.name}: {cause}", field=each.name)
        return values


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
