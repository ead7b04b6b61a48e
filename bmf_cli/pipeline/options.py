"""From the options that a user gave to the settings of a run, and the way its input is read."""

from dataclasses import replace
from typing import Any

from bmf_cli.core.errors import InputError
from bmf_cli.core.options import options_of, take_options
from bmf_cli.core.settings import Settings
from bmf_cli.reading.options import ReadOptions
from bmf_cli.solvers.methods import settings_for


def resolved(command: str, data: Any, given: dict[str, Any], update: Any) -> tuple[Settings, ReadOptions]:
    """`given` must lack the reading options and the INHERITED_OPTIONS that the user left unsaid.

    `update` is the path, the result or the V that --update was given, or None.
    """
    given = dict(given)
    own_reading = take_options(given, options_of(ReadOptions))
    reading = ReadOptions(**own_reading)
    inherited = {}
    if update is not None and not given.get("no_stored_options"):
        # These import numpy.
        from bmf_cli.pipeline.stored_options import Request, inherited_by_update, report_of, require_records

        if report := report_of(update):
            require_records(given, report)
            inherited = inherited_by_update(command, given, report)
            reading = replace(Request(data, own_reading).with_stored(report), knows_columns=False)
    try:
        settings = settings_for(command, **given | inherited)
    except InputError as error:
        settings_for(command, **given)  # raises if the user's own options are at fault
        raise InputError(f"{error} The run under --update had that option, and --no-stored-options drops it.") from None
    return settings, reading.for_cover() if command == "cover" else reading
