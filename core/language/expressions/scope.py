"""The names that an input may use, and their values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import sympy
from sympy import Expr

from core._util.messages import InputError
from core.language.expressions.functions import (
    FUNCTION_ALIASES,
    SHADOWABLE_ALIASES,
    Call,
    make_call,
    make_power,
    to_number,
)
from core.language.expressions.names import normalize_name, to_greek_letter

AXES = ("x", "y", "z")
NORMALS = ("n_x", "n_y", "n_z")
OPERATORS = {
    **dict.fromkeys(("laplace", "laplacian", "lap", "Delta"), "laplace"),
    **dict.fromkeys(("grad", "nabla"), "grad"),
    "div": "div",
    "dot": "dot",
}
KEYWORDS = ("and", "or", "not")
_RESERVED = {*AXES, *NORMALS, "u", "f", "g", "pi", *OPERATORS, *KEYWORDS, *FUNCTION_ALIASES.keys() - SHADOWABLE_ALIASES}

type BoxCorners = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class Scope:
    """The symbol table of an input. `values` maps each defined name to its expression.

    The input must be linear in the `unknowns`: u, and an f or g that is to be derived. Formulas are built in the
    `variables` x, y and z, whatever the user's `coordinates` are called.
    """

    variables: tuple[str, ...]
    coordinates: tuple[str, ...]
    values: Mapping[str, Expr]
    constants: frozenset[str]
    """The user-defined names, including those of the `functions`."""
    unknowns: frozenset[str] = field(default_factory=frozenset)
    on_boundary: bool = False
    unknown: str = "u"
    """The user's name for the solution."""
    sides: frozenset[str] = field(default_factory=frozenset)
    """The names of parts of the boundary."""
    polar_radius: Call | None = None
    """√(x² + y²), if the `coordinates` are the polar ones of the `variables`, and not other names for them."""
    is_full_circle: bool = False
    """Whether the polar angle spans 2π, so that it is periodic."""
    measures: frozenset[str] = field(default_factory=frozenset)
    """The functionals of the solution that a result may use, such as flux. Empty for other inputs."""
    functions: frozenset[str] = field(default_factory=frozenset)
    """The names of the user-defined functions of the coordinates."""
    box: BoxCorners = ((), ())
    """The minimum and maximum of each of the `coordinates` on the domain."""
    scale_factors: tuple[Expr, ...] = ()
    """The scale factor of each coordinate, if the equation implies it. The normal derivative is per unit length."""
    index_base: int = 0
    """The index of the first component in x[i] and n[i]: 0 or 1."""

    @classmethod
    def from_variables(
        cls, variables: tuple[str, ...], constants: Mapping[str, float], coordinates: tuple[str, ...] = ()
    ) -> Self:
        """Create the scope of a problem. A constant may shadow e, r, theta or n, unless that names a coordinate."""
        coordinates = tuple(map(normalize_name, coordinates)) or variables
        symbols = {name: sympy.Symbol(variable) for name, variable in zip(coordinates, variables, strict=True)}
        values = {"pi": to_number(math.pi), "e": to_number(math.e)}
        if coordinates[:2] == AXES[:2]:
            values["r"] = make_call("sqrt", sympy.Add(*(make_power(symbol, 2) for symbol in symbols.values())))
            values["theta"] = make_call("atan2", symbols["y"], symbols["x"])
        constant_values = {normalize_name(name): to_number(value) for name, value in constants.items()}
        for name in constant_values.keys() & (_RESERVED | symbols.keys()):
            raise InputError(f"A constant cannot be called {name}: that name already has a meaning.")
        if len(constant_values) < len(constants):
            raise InputError("Two constants have the same name, once Greek letters are spelled out.")
        return cls(variables, coordinates, values | constant_values | symbols, frozenset(constant_values))

    @property
    def has_polar_angle(self) -> bool:
        """Whether θ is the polar angle of x and y."""
        return self.coordinates[:2] == AXES[:2] and "theta" not in {*self.constants, *self.coordinates}

    def with_angle_from(self, start: float) -> Self:
        """Return a copy whose polar angle θ runs from `start` to `start` + 2π, and not from −π to π."""
        return self.with_names(theta=make_call("angle", self.values["y"], self.values["x"], to_number(start)))

    def with_polar_coordinates(self, radial_axis: int, branch_cut: float, is_full_circle: bool) -> Self:
        """Return a copy whose coordinates are the polar coordinates of x and y.

        The radius has index `radial_axis`. The angle runs from `branch_cut` to `branch_cut` + 2π.
        """
        x, y = map(sympy.Symbol, self.variables)
        radius = make_call("sqrt", make_power(x, 2) + make_power(y, 2))
        angle = make_call("angle", y, x, to_number(branch_cut))
        bindings = {self.coordinates[radial_axis]: radius, self.coordinates[1 - radial_axis]: angle}
        return replace(self.with_names(**bindings), polar_radius=radius, is_full_circle=is_full_circle)

    def differentiate_polar_map(self, axis: int) -> tuple[Expr, Expr]:
        """Return the derivatives of x and y with respect to polar coordinate `axis`. `polar_radius` must be set."""
        x, y = map(sympy.Symbol, self.variables)
        if self.values[self.coordinates[axis]] != self.polar_radius:
            return -y, x
        return x * make_power(self.polar_radius, -1), y * make_power(self.polar_radius, -1)

    def with_function(self, name: str, expression: Expr) -> Self:
        """Return a copy in which `name` denotes `expression`. Any valid name of a constant is allowed."""
        name = normalize_name(name)
        if name in {*_RESERVED, *self.coordinates, *self.normal_names, *self.constants}:
            hint = f" Give it as {name}=… instead." if name in ("f", "g") else ""
            raise InputError(f"A function cannot be called {name}: that name already has a meaning.{hint}")
        values = {**self.values, name: expression}
        return replace(self, values=values, constants=self.constants | {name}, functions=self.functions | {name})

    def with_unknown(self, unknown: str) -> Self:
        return replace(self.with_names(**{unknown: None}), unknown=unknown)

    def with_names(self, **bindings: Expr | None) -> Self:
        """Return a copy with additional `bindings`. A name bound to None becomes an unknown."""
        expressions = {name: value for name, value in bindings.items() if value is not None}
        unknowns = self.unknowns | (bindings.keys() - expressions.keys())
        return replace(self, values={**self.values, **expressions}, unknowns=unknowns)

    def with_normal(self) -> Self:
        """Return a copy for the boundary, which defines the unit normal's components along the coordinates."""
        components = normal = list(map(sympy.Symbol, self.normals))
        if self.polar_radius is not None:
            components = []
            for axis, name in enumerate(self.coordinates):
                along_x, along_y = self.differentiate_polar_map(axis)
                inverse_scale = 1 if self.values[name] == self.polar_radius else make_power(self.polar_radius, -1)
                components.append((along_x * normal[0] + along_y * normal[1]) * inverse_scale)
        return replace(self.with_names(**dict(zip(self.normal_names, components, strict=True))), on_boundary=True)

    @property
    def normals(self) -> tuple[str, ...]:
        return NORMALS[: len(self.variables)]

    @property
    def normal_names(self) -> tuple[str, ...]:
        return tuple(f"n_{name}" for name in self.coordinates)

    @property
    def derivative_letters(self) -> str:
        """The letters that may follow an underscore. Some are accepted only to give a specific error message."""
        return "".join(dict.fromkeys([*map(to_greek_letter, self.coordinates), *"xyzrnθt"]))

    @property
    def names(self) -> set[str]:
        return {*self.values, *self.unknowns, *self.sides, *(["n"] if self.on_boundary else [])}
