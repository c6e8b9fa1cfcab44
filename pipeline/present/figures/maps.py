"""Maps of one step."""

import numpy as np
from matplotlib.axes import Axes

import fitting
from fitting.basics.crack import tip_coordinates
from pipeline.errors import InputError
from pipeline.present.figures import style
from pipeline.present.figures.scene import Scene, paint, raster
from pipeline.stages.near_tip import zone_outlines
from pipeline.study.experiment import Experiment, stored

_DIVERGING = "RdBu_r"
_STRAINS = {"exx": "xx", "eyy": "yy", "exy": "xy"}
_QUANTITIES = ("opening", "u", "v", "w", *_STRAINS, "e1", "zncc")


def _across(scene: Scene, w: np.ndarray) -> np.ndarray:
    """The component normal to the crack, in µm."""
    chord = scene.cracks[0][0].chord if scene.cracks else 1
    axis = scene.fitted.setup.tip.axis if scene.fitted else chord / abs(chord)
    return np.asarray(1000 * (w / axis).imag)


def draw_field(scene: Scene, quantity: str, ax: Axes) -> Axes:
    x, y, centred = scene.field.x, scene.field.y, True
    if quantity == "opening":
        values = _across(scene, scene.deformation)
        label = "displacement across the crack (µm)" if scene.cracks else "$v$ (µm)"
    elif quantity in ("u", "v"):
        values = 1000 * (scene.deformation.real if quantity == "u" else scene.deformation.imag)
        label = f"${quantity}$ (µm)"
    elif quantity == "w":
        if scene.field.w is None:
            raise InputError("This field has no w: that takes two cameras.")
        values, label = (
            1000 * (scene.field.w - np.nanmedian(scene.field.w)),
            "$w$, towards the cameras (µm)",
        )
    elif quantity in _STRAINS:
        x, y, strain = scene.strain
        values, label = 100 * strain[quantity], rf"$\varepsilon_{{{_STRAINS[quantity]}}}$ (%)"
    elif quantity == "e1":
        x, y, strain = scene.strain
        mean, half = (strain["exx"] + strain["eyy"]) / 2, (strain["exx"] - strain["eyy"]) / 2
        values, label = 100 * (mean + np.hypot(half, strain["exy"])), "major principal strain (%)"
        centred = False
    elif quantity == "zncc":
        values, label, centred = scene.experiment.correlation(scene.step).zncc, "ZNCC", False
    else:
        raise InputError(f"{quantity!r} is not a quantity. Choose from {', '.join(_QUANTITIES)}.")
    scene.frame(ax)
    judged = values
    if scene.fitted and "%" in label:  # grips and edges far from the tip must not set the scale
        setup = scene.fitted.setup
        judged = values[np.abs(x + 1j * y - setup.tip.origin) < setup.annulus.outer]
    low, high = style.limits(judged, centred=centred)
    colours = _DIVERGING if centred else "viridis"
    paint(
        ax, x, y, values, label, cmap=colours, vmin=low, vmax=high, alpha=0.88 if ax.images else 1
    )
    scene.outline(ax)
    return ax


def draw_contours(scene: Scene, ax: Axes) -> Axes:
    fitted, measured = scene.require_fit(), scene.field
    setup = fitted.setup
    x, y, data = raster(measured.x, measured.y, _across(scene, scene.deformation))
    radius, _, beside = tip_coordinates(setup.crack, setup.tip, x + 1j * y)
    hidden = (
        (radius < setup.annulus.inner)
        | (radius > setup.annulus.outer)
        | (beside < setup.crack.clearance)
    )
    moved = np.zeros(np.count_nonzero(~hidden), complex)
    for own, values in fitted.series:
        u, v = fitting.series_displacement(
            *(x[~hidden], y[~hidden], own.tip, own.material, values),
            r0=own.r0,
            crack=own.crack,
            plate=own.plate,
        )
        moved += u + 1j * v
    model = np.full(x.shape, np.nan)
    model[~hidden] = _across(scene, moved)
    reach = style.limits(model, centred=True)[1]
    levels = np.linspace(-reach, reach, 18)[1:-1]
    scene.frame(ax, backdrop=False)
    ax.set_facecolor("white")
    for grid, colour, width, label in (
        (data, "0.6", 2.2, "measured"),
        (model, style.RED, 0.8, "fitted"),
    ):
        ax.contour(
            x,
            y,
            np.where(hidden, np.nan, grid),
            levels,
            colors=colour,
            linewidths=width,
            linestyles="-",
        )
        ax.plot([], [], color=colour, linewidth=width, label=label)
    scene.zoom(ax, 1.05 * setup.annulus.outer)
    scene.outline(ax, labels=False)
    style.legend(ax, loc="upper right")
    ax.set_title(f"Across the crack, every {levels[1] - levels[0]:.2g} µm", fontsize="medium")
    return ax


def draw_residual(scene: Scene, ax: Axes) -> Axes:
    fitted = scene.require_fit()
    x, y = scene.field.x.ravel()[fitted.points], scene.field.y.ravel()[fitted.points]
    values, kept = _across(scene, fitted.residual @ [1, 1j]), fitted.weight > 0
    low, high = style.limits(values[kept], centred=True)
    scene.frame(ax, backdrop=False)
    paint(ax, x, y, values, "measured − fitted, across (µm)", cmap=_DIVERGING, vmin=low, vmax=high)
    if not kept.all():
        ax.plot(
            x[~kept], y[~kept], ".", color="black", markersize=1.2, label="left out as outliers"
        )
        style.legend(ax, loc="upper right", markerscale=4)
    scene.zoom(ax, 1.05 * fitted.setup.annulus.outer)
    scene.outline(ax, labels=False)
    return ax


def field(
    experiment: Experiment,
    step: int,
    quantity: str = "opening",
    *,
    ax: Axes | None = None,
    analysis: fitting.Analysis | None = None,
) -> Axes:
    """A field over the speckle, without rigid motion, with the path, tips and annulus.

    ``quantity`` is opening (displacement across the crack), u, v, w, exx, eyy, exy, e1 (major
    principal strain) or zncc. ``analysis``, from `Experiment.fit`, replaces the stored fit.
    """
    ax = draw_field(Scene(experiment, step, analysis), quantity, style.axes(ax))
    style.legend(ax, loc="upper right")
    return ax


def contours(
    experiment: Experiment,
    step: int,
    *,
    ax: Axes | None = None,
    analysis: fitting.Analysis | None = None,
) -> Axes:
    """Measured against fitted contours of displacement across the crack, for the extended CJP."""
    return draw_contours(Scene(experiment, step, analysis), style.axes(ax))


def residual(
    experiment: Experiment,
    step: int,
    *,
    ax: Axes | None = None,
    analysis: fitting.Analysis | None = None,
) -> Axes:
    """What the extended CJP fit leaves. Noise is blotches one subset wide; lobes are misfit."""
    return draw_residual(Scene(experiment, step, analysis), style.axes(ax))


def _zone_outlines(scene: Scene) -> dict[str, np.ndarray]:
    """Return the outlines of a step's plastic zones: as stored or, off a peak, worked out now."""
    store, step = scene.store, scene.step
    if store.place(step, "zone_radii") is None:
        found = zone_outlines(scene.experiment.fit(step), store.settings.cuts_subsets)[0]
        return {name: zone.outline for name, zone in found.items()}
    predicted = (f"zone_{m}_{c}" for m in ("williams", "cjp") for c in ("mises", "tresca"))
    stored_outlines = {name: store.array(step, name) for name in ("zone", *predicted)}
    return {name: outline for name, outline in stored_outlines.items() if outline is not None}


def zones(experiment: Experiment, step: int, *, ax: Axes | None = None) -> Axes:
    """The measured plastic zone, with those that the fitted fields and Irwin predict."""
    scene, ax = Scene(experiment, step), style.axes(ax)
    tip = scene.require_fit().setup.tip
    irwin = stored(experiment).table()["zone_irwin_mm"][step - 1]
    if np.isnan(irwin):
        return style.nothing(ax, "Plastic zones need material.yield_MPa.")
    scene.frame(ax, backdrop=False)
    ax.set_facecolor("white")
    reach, outlines = irwin, _zone_outlines(scene)
    if (outline := outlines.get("zone")) is not None:
        ax.fill(*outline.T, color=style.ORANGE, alpha=0.45, linewidth=0, label="measured")
        about = (outline @ [1, 1j] - tip.origin) / tip.axis  # a long wake must not set the view
        reach = max(reach, about.real.max(), np.abs(about.imag).max())
    else:
        ax.plot([], [], " ", label="measured: not resolved")
    for model, name, colour in (("williams", "Williams", style.GREEN), ("cjp", "CJP", style.BLUE)):
        for criterion, title, dashes in (("mises", "von Mises", "-"), ("tresca", "Tresca", "--")):
            if (outline := outlines.get(f"zone_{model}_{criterion}")) is not None:
                width = 2.6 if model == "williams" else 1.2
                ax.plot(*outline.T, dashes, color=colour, linewidth=width, label=f"{name}, {title}")
                reach = max(reach, np.hypot(*(outline - (tip.x, tip.y)).T).max())
    ahead = tip.origin + irwin * tip.axis
    ax.plot(ahead.real, ahead.imag, "d", color=style.RED, label="Irwin $r_p$")
    scene.zoom(ax, 1.25 * reach)
    scene.outline(ax, annulus=False, labels=False)
    # Layout cannot make room beside equal axes, so the room is made inside them.
    ax.set_xlim(right=tip.x + 3.1 * reach)
    style.legend(ax, loc="center right")
    return ax
