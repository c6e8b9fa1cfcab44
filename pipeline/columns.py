"""The columns of the results table, in order, with their units. docs/results.md explains them."""

_K = "MPa√m"
_FITTED = {
    "K_I": _K,
    "K_II": _K,
    "T_williams": "MPa",
    **dict.fromkeys(("K_F", "K_R", "K_S"), _K),
    "T": "MPa",
    "K_II_cjp": _K,
    **dict.fromkeys(("K_F_classic", "K_R_classic", "K_S_classic"), _K),
    "T_classic": "MPa",
    "J": "N/mm",
    "K_I_integral": _K,
    "K_II_integral": _K,
}
_TIP = {"tip_x_mm": "mm", "tip_y_mm": "mm", "tip_col_px": "px", "tip_row_px": "px"}

#: An empty unit marks text.
RESULTS = {
    "step": "1",
    "image": "",
    "cycle": "1",
    "load_N": "N",
    "status": "",
    **_TIP,
    "angle_deg": "deg",
    **{f"visible_{name}": unit for name, unit in _TIP.items()},
    "a_mm": "mm",
    **_FITTED,
    "K_J": _K,
    "K_nominal": _K,
    **{f"{name}_std": unit for name, unit in (_FITTED | _TIP).items()},
    "angle_deg_std": "deg",
    "visible_tip_mm_std": "mm",
    "a_mm_std": "mm",
    **{f"{name}_spread": _FITTED[name] for name in ("K_I", "K_F", "K_R", "K_S", "T")},
    "a_from": "",
    "tip_step": "1",
    "reference_load_N": "N",
    "r_inner_mm": "mm",
    "r_outer_mm": "mm",
    "order": "1",
    "r0_mm": "mm",
    "coverage": "1",
    "residual_mm": "mm",
    "noise_mm": "mm",
    "rotation_deg": "deg",
    "points": "1",
    "points_lost": "1",
    "zncc": "1",
    "warnings": "",
}

UNITS = RESULTS
