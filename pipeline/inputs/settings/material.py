"""The settings of [material]."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

import fitting
from pipeline.inputs.settings.base import Number, Positive, Section

ORTHOTROPIC = "E1_MPa", "E2_MPa", "G12_MPa", "nu12", "axis_deg"
#: No sheet's moduli are further apart than this. Balsa's and a pitch fibre's reach about 150.
_MOST_UNEVEN = 400


class Isotropic(Section):
    _heading: ClassVar[str] = "second_material"

    E_MPa: Positive | None = None
    nu: Annotated[Number, Field(ge=0, lt=0.5)] | None = None
    state: Literal["plane_stress", "plane_strain"] = "plane_stress"
    yield_MPa: Positive | None = None
    soft: bool = False

    @field_validator("state", mode="before")
    @classmethod
    def _as_typed(cls, value: Any) -> Any:
        return re.sub(r"[ -]", "_", value.strip().lower()) if isinstance(value, str) else value

    def _moduli(self) -> dict[str, float]:
        """By key, once the constants are known to be all there."""
        self._require(self._heading, "E_MPa", "nu")
        return {"E_MPa": self.E_MPa or 0.0}

    @model_validator(mode="after")
    def _in_megapascals(self) -> Self:
        moduli = self._moduli()
        key, modulus = max(moduli.items(), key=lambda pair: pair[1])
        for own, value in moduli.items():
            if (modulus < 700 or value < modulus / _MOST_UNEVEN) and not self.soft:
                raise ValueError(
                    f"{own} = {value:g} looks like GPa: write {value * 1000:g}, or set "
                    "soft = true if the material really is that soft"
                )
        if modulus > 1.5e6:
            raise ValueError(f"{key} = {modulus:g} is stiffer than diamond: give it in MPa")
        if (strength := self.yield_MPa) and not modulus / 20_000 < strength < modulus / 2:
            raise ValueError(f"yield_MPa = {strength:g} cannot go with that {key}: give it in MPa")
        self.build()
        return self

    def build(self) -> fitting.Material:
        assert self.E_MPa is not None and self.nu is not None
        return fitting.Material(self.E_MPa, self.nu, self.state, self.yield_MPa)


class Material(Isotropic):
    _heading: ClassVar[str] = "material"

    E1_MPa: Positive | None = None
    E2_MPa: Positive | None = None
    G12_MPa: Positive | None = None
    nu12: Number | None = None
    axis_deg: Number | None = None
    ultimate_MPa: Positive | None = None
    density_kg_m3: Positive | None = None

    @model_validator(mode="after")
    def _ultimate_above_yield(self) -> Self:
        if (ultimate := self.ultimate_MPa) is None:
            return self
        if self.yield_MPa and ultimate < self.yield_MPa:
            raise ValueError(f"ultimate_MPa = {ultimate:g} is below yield_MPa: check both")
        if not (modulus := self.build().E) / 20_000 < ultimate < modulus:
            raise ValueError(f"ultimate_MPa = {ultimate:g} cannot go with that modulus: use MPa")
        return self

    @property
    def is_orthotropic(self) -> bool:
        return any(getattr(self, key) is not None for key in ORTHOTROPIC)

    def _moduli(self) -> dict[str, float]:
        if not self.is_orthotropic:
            return super()._moduli()
        if self.E_MPa is not None or self.nu is not None:
            raise ValueError(
                f"has two kinds of constants: keep E_MPa and nu, or else {', '.join(ORTHOTROPIC)}"
            )
        self._require("material", *ORTHOTROPIC)
        if self.state != "plane_stress":
            raise ValueError("an orthotropic sheet is in plane stress: remove state")
        return {key: getattr(self, key) for key in ORTHOTROPIC[:3]}

    def build(self) -> fitting.Material:
        if not self.is_orthotropic:
            return super().build()
        constants = (getattr(self, key) for key in ORTHOTROPIC)
        return fitting.Material.orthotropic(*constants, yield_strength=self.yield_MPa)

    def in_words(self) -> str:
        strength = f"yield {self.yield_MPa:g} MPa" if self.yield_MPa else "no yield strength"
        if not self.is_orthotropic:
            return (
                f"E {self.E_MPa:g} MPa, ν {self.nu:g}, {self.state.replace('_', ' ')}, {strength}"
            )
        moduli = f"E1 {self.E1_MPa:g}, E2 {self.E2_MPa:g} and G12 {self.G12_MPa:g} MPa"
        return f"{moduli}, ν12 {self.nu12:g}, direction 1 at {self.axis_deg:g}°, {strength}"
