"""Views, which turn pixels into millimetres, and grids for maps."""
