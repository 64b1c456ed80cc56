"""The `tmexplore` command."""

import difflib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from tmexplore.cli.abbreviations import doubts_about_memory, spelled_out
from tmexplore.cli.arguments import ANSWERS, COMMANDS, batch_parser, serve_parser
from tmexplore.cli.wording import in_flags, with_flags
from tmexplore.errors import DataWarning, InputError
from tmexplore.signals import unwinding_on_signals

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _say(kind: str, message: object) -> None:
    print(f"tmexplore: {kind}: {message}", file=sys.stderr)


def _show_warning(arguments: Namespace, message: object, *where: object, **more: object) -> None:
    arguments.warned.add(str(message))
    _say("warning", with_flags(message, arguments.command))


@unwinding_on_signals()
def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    command = words[0] if words else ""
    try:
        if command in COMMANDS:
            arguments = batch_parser().parse_args(spelled_out(words))
            arguments.command = command
            arguments.warned = set()
            for doubt in doubts_about_memory(words):
                _say("warning", doubt)
            from tmexplore.cli import answers, batch

            with warnings.catch_warnings():
                warnings.simplefilter("default", DataWarning)
                warnings.showwarning = partial(_show_warning, arguments)
                home = answers if command in ANSWERS else batch
                getattr(home, command.replace("-", "_"))(arguments)
        else:
            from tmexplore.cli.serve import is_source, serve

            meant = difflib.get_close_matches(command.lower(), COMMANDS, 1, 0.65)
            if meant and not (command.startswith("-") or is_source(command)):
                raise InputError(
                    f"There is no command or file {command!r}. Did you mean tmexplore {meant[0]}?"
                )
            serve(serve_parser().parse_args(words))
    except InputError as error:
        _say("error", in_flags(error, command))
        return BAD_INPUT
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, MemoryError) as error:
        _say("error", str(error) or "There is not enough memory. Pass a lower --memory-limit.")
        return FAILED
    except KeyboardInterrupt as interrupt:
        _say("interrupted", str(interrupt) or "nothing was written.")
        return INTERRUPTED
    return 0
