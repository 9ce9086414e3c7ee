"""Templates that can use the shared chart and style sheet."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def environment_of(package: str) -> Environment:
    """Return an environment over a package's `templates` folder. Every value is escaped."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
