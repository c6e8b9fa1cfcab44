"""Fracture toughness from a store of one slow pull to failure."""

from pipeline.study.toughness.analysis import toughness
from pipeline.study.toughness.result import Toughness

__all__ = ["Toughness", "toughness"]
