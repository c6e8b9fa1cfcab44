"""The work done on one frame: correlate, locate, fit."""
