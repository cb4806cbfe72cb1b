"""Rig files and tables: text in, checked values out."""

from . import moved as moved
