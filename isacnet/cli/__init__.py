"""The `isacnet` command. Each command imports the heavy libraries only when it runs."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from isacnet import __version__
from isacnet.cli import allocate, bench, compare, coverage, label, reproduce, simulate, tradeoff, train
from isacnet.support.errors import InputError, IsacnetWarning, Stopped

app = App(
    name="isacnet",
    help="Learned power control for cell-free massive MIMO networks that also sense.",
    version=__version__,
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative=()),
)
for module in (allocate, coverage, compare, tradeoff, train, simulate, label, reproduce, bench):
    app.command(getattr(module, module.__name__.rpartition(".")[2]))


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    show_warning = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, IsacnetWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_warning(message, category, *rest, **more)

    logger, handler = logging.getLogger("isacnet"), logging.StreamHandler(sys.stdout)
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(list(arguments), print_error=False, exit_on_error=False, result_action="return_value")
        except (InputError, CycloptsError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
            print(f"error: {error.filename}: {error.strerror}", file=sys.stderr)
            return 2
        except BrokenPipeError:
            # The reader has seen enough, as with `| head`. Python must not flush into the pipe again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except MemoryError:
            print("error: this machine has too little memory for a network of that size", file=sys.stderr)
            return 2
        except Stopped as stop:
            print(stop, file=sys.stderr)
            return stop.status
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
