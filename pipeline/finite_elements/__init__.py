"""An elastic-plastic specimen by finite elements, in mm and MPa, for `pipeline.simulation`.

`cycling.simulate` loads it, grows its crack, and lets the faces touch.
"""
