"""The columns of the tables of cycles, rates and laws."""

from pipeline.results.columns import K
from pipeline.results.cycles import Cycle
from pipeline.results.table import Column

#: The ranges of K on which Paris's law is fitted.
DRIVING_FORCES = ("dK", "dK_I", "dK_CJP", "dK_CJP_classic", "dK_eff")
_RANGES = {
    "dK": "The handbook range of K if it can be had, else dK_I",
    "dK_F": "The range of K_F",
    "dK_R": "The range of K_R",
    "dK_CJP": "dK_F - dK_R",
    "dK_CJP_classic": "dK_CJP from the classic fit",
    "dK_eff": "The part of dK above the opening load",
    "dK_I": "The range of K_I",
}
_Of = Column[Cycle]


def _range(name: str) -> Column[Cycle]:
    return _Of(name, K, _RANGES[name], lambda cycle: cycle.ranges.get(name))


_MEASURED = [
    _Of("a_mm", "mm", "Crack length", lambda c: c.length.estimate if c.length else None),
    _Of("da_dN", "mm/cycle", "The growth rate"),
    *map(_range, _RANGES),
]
_OPEN = _Of("load_open_N", "N", "The opening load", lambda c: c.load_open)
_CLOSURE = [
    _Of(
        "load_open_compliance_N",
        "N",
        "The opening load by a gauge across the crack",
        lambda c: c.load_open_compliance,
    ),
    _Of(
        "K_contact",
        K,
        "What contact adds at the lowest load",
        lambda c: c.touch.K if c.touch else None,
    ),
]
_CLASSIC = [
    _Of("dK_F_classic", K, "dK_F from the classic fit", lambda c: c.ranges.get("dK_F_classic")),
    _Of("dK_R_classic", K, "dK_R from the classic fit", lambda c: c.ranges.get("dK_R_classic")),
]
_OWN_ANNULUS = "The annulus of the ranges about the physical tip, if it is not that of the peak"
_R = _Of("R", "1", "Lowest over highest load", lambda c: c.R)
_ZONE = _Of("cyclic_zone_mm", "mm", "Irwin's cyclic zone, from dK", lambda c: c.zone)
_SEEN = "The measured cyclic zone"

GROWTH = [
    _Of("cycle", "1", "The cycle's number", lambda c: c.number),
    *_MEASURED,
    *(column.deviation() for column in _MEASURED),
    _Of("dK_from", "", "handbook, measured or table", lambda c: c.dK_from),
    _Of("advance_mm", "mm", "The tip's advance since the first cycle", lambda c: c.advance),
    _Of("load_max_N", "N", "The highest load photographed", lambda c: c.load_max),
    _Of(
        "load_min_N",
        "N",
        "The lowest load photographed, or from the stated ratio",
        lambda c: c.load_min,
    ),
    _R,
    _Of("closure", "", "found, none or unknown", lambda c: c.closure),
    _OPEN,
    _OPEN.deviation(),
    _ZONE,
    _Of("cyclic_zone_area_mm2", "mm²", _SEEN, lambda c: c.zone_area),
    _Of("cyclic_zone_ahead_mm", "mm", _SEEN, lambda c: c.zone_ahead),
    _Of("peak_step", "1", "The step that gave the length", lambda c: c.peak_step),
    _Of("notes", "", "Why a value is missing or doubtful", lambda c: "; ".join(c.notes)),
    _Of("closure_from", "", "contact or compliance", lambda c: c.closure_from),
    *_CLOSURE,
    *(column.deviation() for column in _CLOSURE),
    _Of(
        "contact_mm",
        "mm",
        "How far behind the tip the faces part at the lowest load",
        lambda c: c.touch.length if c.touch else None,
    ),
    _Of(
        "compliance_from",
        "",
        "compliance offset, as in ASTM E647, or two lines",
        lambda c: c.compliance_from,
    ),
    _Of("K_max", K, "The highest K that goes with dK", lambda c: c.K_max),
    _Of("offset_mm", "mm", "The tip's move to the left since the first cycle", lambda c: c.offset),
    _BOW := _Of("bow_mm", "mm", "How far the middle of the front leads", lambda c: c.bow),
    _BOW.deviation(),
    _Of(
        "grade",
        "",
        "The gravest grade among its steps' warnings that bear on it",
        lambda c: c.grade,
    ),
    _Of("invalid", "", "Why da_dN is invalid by ASTM E647; empty if it is valid"),
    *_CLASSIC,
    *(column.deviation() for column in _CLASSIC),
    _Of("range_r_inner_mm", "mm", _OWN_ANNULUS, lambda c: c.annulus.inner if c.annulus else None),
    _Of("range_r_outer_mm", "mm", _OWN_ANNULUS, lambda c: c.annulus.outer if c.annulus else None),
    _Of(
        "asymmetry_mm",
        "mm",
        "How much the halves of an M(T) crack differ",
        lambda c: c.length.asymmetry if c.length else None,
    ),
]
RATES = [*GROWTH, _Of("stress_MPa", "MPa", "Peak nominal stress, of an M(T) specimen")]

_AS_PARAMETER = "that of the parameter, for da/dN in mm/cycle and K in MPa√m"
LAWS = [
    *(_Of(name, "", "What was fitted") for name in ("law", "driving_force", "parameter")),
    *(_Of(n, _AS_PARAMETER, "The value, and its 95% interval") for n in ("value", "low", "high")),
    _Of("r", "1", "Correlation of measured and fitted lg(da/dN)"),
    _Of("scatter", "1", "Standard deviation of lg(da/dN) about the law"),
    _Of("points", "1", "Rates fitted"),
    _Of("refused", "", "Why the law was not fitted"),
]

_EVENT = _Of("event", "1", "The event's number in its test, from 1")
OVERLOADS = [
    _EVENT,
    _Of("cycle", "1", "The cycle of the reading at which it happened"),
    _Of("a_mm", "mm", "The crack length there"),
    _Of("kind", "", "overload, underload, high-low, low-high or minimum load"),
    _Of("ratio", "1", "Its peak load, or the old block's, over the next; or that of the ranges"),
    _DELAY := _Of("delay_cycles", "1", "The cycles taken beyond those of the baseline"),
    _DELAY.deviation(),
    _AFFECTED := _Of("affected_mm", "mm", "The growth until the rate is back on the baseline"),
    _AFFECTED.deviation(),
    _Of("least_rate_ratio", "1", "The lowest rate of the transient over the baseline's"),
    _WHEELER := _Of("wheeler_exponent", "1", "With which Wheeler's model gives the delay"),
    _WHEELER.deviation(),
    _Of("wheeler_yield_MPa", "MPa", "The yield strength that goes with it, in plane stress"),
    _Of("note", "", "Why a value is missing or doubtful"),
]
TRANSIENTS = [
    _EVENT,
    _Of("distance_mm", "mm", "The growth since the event; negative before it"),
    _SECANT := _Of("da_dN", "mm/cycle", "The secant growth rate"),
    _SECANT.deviation(),
    _Of("baseline_da_dN", "mm/cycle", "The rate that the baseline gives under the same loads"),
    _Of("load_open_N", "N", "The mean opening load of the rate's readings"),
]
