"""What the fork server imports, so that no worker has to."""

import gc
import importlib

gc.disable()  # sweeping the libraries' objects as they load costs a third of a second
importlib.import_module("pipeline.engine.executors")
gc.freeze()
gc.enable()
