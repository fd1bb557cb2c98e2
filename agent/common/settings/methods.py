"""`method`, and each published method's parameters as flat keys such as `a121_window_s`.

The keys are made from `algorithms.methods.parameters`, where each default, bound and meaning is stated.
"""

from __future__ import annotations

from dataclasses import Field as Parameter
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, Field, create_model

from algorithms.methods import A111Parameters, A121Parameters, Method, SpcParameters
from algorithms.methods.factory import PARAMETERS
from algorithms.methods.parameters import A121_INFANT, Parameters

MethodName = Literal["tracker", "a121-breathing", "a111-sleep", "spc-peaks", "spc-spectrum"]

_PREFIXES: dict[type[Parameters], str] = {
    A121Parameters: "a121_",
    A111Parameters: "a111_",
    SpcParameters: "spc_",
}

METHOD_PRESETS: dict[str, dict[str, Any]] = {
    "infant": {
        _PREFIXES[A121Parameters] + name: value
        for name, value in asdict(A121_INFANT).items()
        if value != getattr(A121Parameters, name)
    },
}
"""What a `preset` changes. The defaults are the vendor's sitting preset, for `adult` and `seated`."""

METHOD_BANDS = tuple((prefix + kind.BAND[0], prefix + kind.BAND[1]) for kind, prefix in _PREFIXES.items())
"""Pairs of keys that conflict unless the first is under the second. The model itself judges single keys."""


def _setting(parameter: Parameter[Any]) -> tuple[Any, Any]:
    rules = parameter.metadata
    least, most = rules.get("bounds", (None, None))
    kind = Literal[rules["choices"]] if "choices" in rules else type(parameter.default)
    return kind, Field(parameter.default, ge=least, le=most, description=rules["meaning"] + ".")


if TYPE_CHECKING:
    _ParameterKeys = BaseModel
else:
    _ParameterKeys = create_model(
        "_ParameterKeys",
        **{prefix + each.name: _setting(each) for kind, prefix in _PREFIXES.items() for each in fields(kind)},
    )


class MethodSettings(_ParameterKeys):
    method: MethodName = Field(
        "tracker", description="Who estimates `rate_bpm`. Presence, pauses and alarms stay with the tracker."
    )


def configured_method(
    settings: MethodSettings, name: str, zone_min_m: float | None = None, zone_max_m: float | None = None
) -> Method:
    """The published method `name` as the settings have it. They must be free of conflicts."""
    kind = PARAMETERS[name]
    values = {each.name: getattr(settings, _PREFIXES[kind] + each.name) for each in fields(kind)}
    return Method(name, kind(**values), zone_min_m=zone_min_m, zone_max_m=zone_max_m)
