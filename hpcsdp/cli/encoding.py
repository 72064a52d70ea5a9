"""Text encodings of a command whose locale is not UTF-8."""

import codecs
import io
import os
import sys

_PLAINER = {"–": "-", "−": "-", "±": "+/-", "×": "x", "…": "...", "“": '"', "”": '"', "’": "'"}
"""ASCII in place of the signs that the commands print."""
_PLAINLY = "hpcsdp-plainly"
"""Name of the codec error handler `_plainly`."""


def leave_an_ascii_locale() -> None:
    """Start the command again in Python's UTF-8 mode, if its locale is ASCII.

    Under such a locale, a column's name in an argument would not match that in a table, and a file that a trial's
    specification names could not be opened. The mode can be set only as Python starts. The process keeps its id and
    its descriptors, so an MPI launcher sees no change.
    """
    is_the_command = sys.argv[0].endswith(("hpcsdp", os.path.join("hpcsdp", "__main__.py")))
    if is_the_command and sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})


def print_any_character() -> None:
    """Let the standard streams write a stand-in for a character that their encoding lacks."""
    codecs.register_error(_PLAINLY, _plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.encoding != "utf-8" or stream.errors == "strict"):
            stream.reconfigure(errors=_PLAINLY)


def _plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    plainer = error.object[error.start : error.end].translate(str.maketrans(_PLAINER))
    return plainer.encode("ascii", "backslashreplace").decode(), error.end
