"""Chooses between the quick tests and the full ones, which MATCHER_FULL=1 asks for."""

import os


def size(quick, full):
    return full if os.environ.get("MATCHER_FULL") == "1" else quick
