"""The simulated stock that ships with the package."""

from pathlib import Path

EXAMPLE = "simulated-stock"
EXAMPLE_FILE = Path(__file__).with_name(f"{EXAMPLE}.csv")
