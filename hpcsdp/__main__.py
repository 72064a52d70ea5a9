"""Entry point of `python -m hpcsdp`."""

import sys

from hpcsdp.cli import main

if __name__ == "__main__":
    sys.exit(main())
