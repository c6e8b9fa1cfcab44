"""Write results and fields for other programs. `export` chooses the format by the suffix."""

from pipeline.present.exports.formats import export

__all__ = ["export"]
