"""The commands, and the reading of the command line."""

import io
import re
import sys
from importlib import import_module
from pathlib import Path

from cyclopts import App, CycloptsError, Parameter

from ..errors import unknown_choice
from .console import on_first_rank
from .ending import UsageError, supervise

COMMANDS = {
    "identify": "Identify the mobility and the potential from a series of φ.",
    "inspect": "Show what was read, its noise, and what may spoil a fit.",
    "simulate": "Run the forward problem that a case file describes.",
}
"""Each is the function of that name in the module of that name."""

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_SEVERAL = {
    **dict.fromkeys(("--length", "--pixel-size", "--crop"), _NUMBER),
    **dict.fromkeys(("--boundary", "--centering", "--ends"), r"[A-Za-z_-]+"),
    "--guess": rf"\w+={_NUMBER}",
}
"""The flags that take a run of values, with what such a value looks like."""


def run(arguments: list[str]) -> int:
    """Carry out one command line, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app = _build()
    if not arguments or {"--help", "-h", "--version"} & set(arguments):
        if on_first_rank():
            app(arguments, result_action="return_value")
        return 0
    blame = "This is a fault in ch-inverse. Please report it with the lines above."
    return supervise(lambda: _dispatch(app, arguments), blame)


def _build() -> App:
    app = App(
        name="ch-inverse",
        help="Identify the Cahn–Hilliard model behind a movie of phase separation. "
        "Every command also runs under mpirun.",
        help_format="plaintext",
        version=lambda: import_module("importlib.metadata").version("ch-inverse"),
        default_parameter=Parameter(negative=(), json_list=False, json_dict=False),
    )
    for name, summary in COMMANDS.items():
        app.command(f"{__package__}.{name}:{name}", name=name, help=summary)
    return app


def _dispatch(app: App, arguments: list[str]) -> None:
    if arguments[0] not in COMMANDS:
        raise UsageError(str(unknown_choice("command", arguments[0], COMMANDS)))
    try:
        command, bound, _ = app.parse_args(
            _separate(arguments), print_error=False, exit_on_error=False
        )
    except CycloptsError as error:
        hint = f"See `ch-inverse {arguments[0]} --help`."
        raise UsageError(f"{str(error).strip()} {hint}") from error
    command(*bound.args, **bound.kwargs)


def _separate(arguments: list[str]) -> list[str]:
    """Spell `--length 1 2 a.npz` as `--length 1 --length 2 a.npz`, which leaves the file a file."""
    result: list[str] = []
    flag = ""
    for argument in arguments:
        if argument.startswith("-") and not re.fullmatch(_NUMBER, argument):
            flag = argument.partition("=")[0]
        elif flag in _SEVERAL and result[-1] != flag:
            if re.fullmatch(_SEVERAL[flag], argument) and not Path(argument).is_dir():
                result.append(flag)
            else:
                flag = ""
        result.append(argument)
    return result
