"""Developers' scripts. Run each from the root of the repository, as `python -m tools.FOLDER.NAME`."""
