"""The `tropo-xr` command, which only parses and prints.

`arguments` declares the options, and `inputs` turns them into arguments. Each function of
`commands` hands those to the public functions or to a study of `studies`, and `tables` prints the
result. `main` turns warnings into notes, and a user's error into one line.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import InputError
from .arguments import parser
from .notes import Notes, one_line

# What these libraries raise is about the network, the credentials or the cluster, and is no fault
# of ours.
_OUTSIDE = ("aiobotocore", "aiohttp", "botocore", "distributed")


def _explain(error: Exception) -> str | None:
    """Return the cause of an error that the user can mend, or None for a fault of ours."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "out of memory; use fewer sites or cells, or fewer workers"
    if (
        isinstance(error, InputError | OSError)
        or type(error).__module__.partition(".")[0] in _OUTSIDE
    ):
        return str(error) or type(error).__name__
    return None


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = parser().parse_args(argv)
    lengths = "duration", "end", "replay", "track"
    if options.command == "synth" and not any(getattr(options, name) for name in lengths):
        parser().error("one of the arguments --duration --end --replay --track is required")
    # In our own process the collector would spend a fifth of a short run on imported modules.
    if argv is None:
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        from . import commands  # only now, so that --help answers at once

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            notes = Notes(caught)
            getattr(commands, options.command)(options, notes)
            notes.show()
        sys.stdout.flush()
    except KeyboardInterrupt:
        advice = "; the same command resumes" if options.command == "synth" else ""
        print(f"tropo-xr: interrupted{advice}", file=sys.stderr)
        return 130
    except BrokenPipeError:  # piped into `head`, say
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if (cause := _explain(error)) is None:
            raise
        print(f"tropo-xr: error: {one_line(cause)}", file=sys.stderr)
        return 1
    return 0
