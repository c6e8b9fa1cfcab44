"""What the fork server imports, so that no worker has to."""

import gc
import importlib
import signal

signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to report
gc.disable()  # sweeping the libraries' objects as they load costs a third of a second
importlib.import_module("pipeline.engine.executors")
gc.freeze()
gc.enable()
