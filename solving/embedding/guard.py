"""Keeps a block whose groups are in arrays from being solved as if it had none."""

from typing import Any

from pyomo.core.expr.numvalue import NumericValue

from fleetform.errors import FleetformError

MESSAGE = (
    "This model holds a block from fleetform.embed, whose groups are in arrays that Pyomo cannot see. "
    "Solve it with fleetform.solve_model(model, solver=...), whose write_model= also writes it to a file. "
    "Or make the block with embed(instance, plain=True), which any tool of Pyomo's takes."
)


class _SaysWhy(type(NumericValue)):  # type: ignore[misc]
    """An interface that refuses a type it does not know, as SCIP's does, prints the type. So that says why, too."""

    def __str__(cls) -> str:
        return f"{cls.__name__}. {MESSAGE}"


class Unseen(NumericValue, metaclass=_SaysWhy):  # type: ignore[misc]
    """A coefficient that raises when it is evaluated, as every solver and writer must do before it starts."""

    __slots__ = ()

    def __call__(self, exception: bool = True) -> None:
        if exception:
            # Not an InputError: Pyomo takes a ValueError for a number that is merely invalid, and carries on.
            raise FleetformError(MESSAGE)

    @property
    def value(self) -> None:
        return self()

    def getname(self, *_: Any, **__: Any) -> str:
        return "groups_in_arrays"

    def __str__(self) -> str:
        return self.getname()

    def is_fixed(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def _compute_polynomial_degree(self, _: Any) -> int:
        return 0
