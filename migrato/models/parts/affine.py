"""Reading the slopes off an equation, by running it on symbols."""

from collections.abc import Iterable, Mapping
from typing import Any, Never, Self

from migrato.errors import InputError, listing


def not_linear(names: Iterable[str]) -> InputError:
    return InputError(
        f"the predictor must be linear in {listing(names)}: add such terms up, and multiply or "
        "divide them by parameters. For any other equation, write a Model and its Process"
    )


class Affine:
    """constant + Σ slope × symbol. The constant and the slopes are numbers, arrays or tensors."""

    def __init__(self, constant: Any, slopes: Mapping[str, Any]) -> None:
        self.constant, self.slopes = constant, dict(slopes)

    @classmethod
    def symbol(cls, name: str) -> Self:
        return cls(0.0, {name: 1.0})

    @classmethod
    def of(cls, value: Any) -> "Affine":
        return value if isinstance(value, Affine) else cls(value, {})

    def __add__(self, other: Any) -> "Affine":
        other, slopes = Affine.of(other), dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Affine(_plus(self.constant, other.constant), slopes)

    def __mul__(self, other: Any) -> "Affine":
        if isinstance(other, Affine):
            self._refuse()
        constant = self.constant if is_zero(self.constant) else self.constant * other
        return Affine(constant, {name: slope * other for name, slope in self.slopes.items()})

    def __truediv__(self, other: Any) -> "Affine":
        return self * (1 / other)

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        """NumPy's arithmetic with an array on the left, and its functions."""
        name = {"add": "add", "multiply": "mul", "subtract": "sub"}.get(function.__name__)
        if name is None or method != "__call__" or options:
            self._refuse()
        if operands[0] is self:
            return getattr(self, f"__{name}__")(operands[1])
        return getattr(self, f"__r{name}__")(operands[0])

    def _refuse(self, *_: Any, **__: Any) -> Never:
        raise not_linear(self.slopes)

    __pow__ = __rpow__ = __rtruediv__ = __abs__ = __getitem__ = __bool__ = __array__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __array_function__ = _refuse


def is_zero(value: Any) -> bool:
    """Whether it is the plain number, which takes no arithmetic."""
    return isinstance(value, int | float) and value == 0


def _plus(first: Any, second: Any) -> Any:
    return second if is_zero(first) else first if is_zero(second) else first + second
