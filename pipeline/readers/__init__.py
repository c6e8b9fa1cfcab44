"""Readers of users' files: images, exported fields and load logs."""
