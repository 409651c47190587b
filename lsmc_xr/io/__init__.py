"""Reading and writing files. `registry` says what a format is, and `formats` has one module for each."""

from . import formats  # noqa: F401
