"""What the code at hand offers, found without a database. As a script, it prints that as JSON.

The script runs in the checkout that is recorded, so it imports nothing from the tests.
"""

import json
from enum import Enum
from typing import get_args, get_type_hints

import typer
from pydantic_settings import BaseSettings

from app.backtest.scenario import load_scenario
from app.cli.main import cli
from app.main import app

SCENARIOS = ("heat-pumps", "sg-ready", "water-heaters", "mixed")


def commands(command, name="heatpool"):
    """Return each command's arguments by position, and its options by every spelling."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parameters = {f"argument {place}": each for place, each in enumerate(arguments, 1)}
    for option in (each for each in command.params if each not in arguments):
        parameters |= dict.fromkeys([*option.opts, *option.secondary_opts], option)
        if option.envvar:
            parameters[f"${option.envvar}"] = option
    hints = get_type_hints(command.callback) if command.callback else {}
    found = {
        name: {
            "properties": {
                spelling: _schema(each, hints.get(each.name)) for spelling, each in parameters.items()
            },
            "required": [spelling for spelling, each in parameters.items() if each.required],
        }
    }
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def _schema(parameter, hint):
    """Describe a parameter as a JSON schema, so that one comparison serves requests, settings and flags."""
    if getattr(parameter, "is_flag", False):
        return {"type": "boolean"}
    one = {"type": "string"}
    for each in (hint, *get_args(hint)):
        if isinstance(each, type) and issubclass(each, Enum):
            one["enum"] = [choice.value for choice in each]
    return {"anyOf": [one, {"type": "array", "items": one}]} if parameter.multiple else one


def settings():
    """Return the schemas of the service's settings, the controller's, and each table of a scenario."""
    (service,) = (each for each in BaseSettings.__subclasses__() if each.__module__.startswith("app."))
    models = {f"{service.model_config['env_prefix']}*": service}
    for scenario in map(load_scenario, SCENARIOS):
        tables = {f"[{table}]": getattr(scenario, table) for table in ("pool", "run", "gateway", "control")}
        tables[f"[fleet] of {scenario.pool.kind}"] = scenario.fleet
        models |= {name: type(table) for name, table in tables.items()}
    # The bundled files give every setting a default, so none is required of the user.
    return {name: model.model_json_schema() | {"required": []} for name, model in models.items()}


def offered():
    found = {"openapi": app.openapi(), "commands": commands(typer.main.get_command(cli))}
    return found | {"settings": settings()}


if __name__ == "__main__":
    print(json.dumps(offered()))
