"""A file of past readings."""

from fastapi import Request, Response

from app.api.files import json_reply
from app.api.read_options import is_dry_run, layout_of, reading_with, with_parameters
from app.api.schemas.files import ImportOut
from app.service.inputs import imports


def post_reading_file(request: Request, content: bytes) -> Response:
    service, caller = request.app.state.service, request.state.caller
    with reading_with(request, has_dry_run=True) as options:
        result = imports.import_readings(
            service, caller, content, options, layout_of(request), is_dry_run=is_dry_run(request)
        )
    result.warnings = list(map(with_parameters, result.warnings))
    return json_reply(ImportOut.of(result), exclude_none=True)
