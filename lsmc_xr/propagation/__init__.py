"""Propagating distributions through any function (JCGM 101 and 102)."""
