"""Another name for `pipeline.plots`, so that ``from cracktip.plots import field`` works."""

import sys

import pipeline.plots
from pipeline.plots import *  # noqa: F403

sys.modules[__name__] = pipeline.plots
