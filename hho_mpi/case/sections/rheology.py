"""`fluid.rheology`: a dynamic viscosity that follows the shear rate."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Expression, Scope
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake, describe

_KEYS_OF_MODEL = {  # those that it needs, and those that it may have
    "carreau": (("zero", "infinite", "time", "index"), ("yasuda",)),
    "power_law": (("consistency", "index"), ("least_rate",)),
    "herschel_bulkley": (("yield_stress", "consistency", "index"), ("least_rate",)),
    "expression": (("viscosity",), ("least_rate",)),
}
_MODEL_SYNONYMS = dict.fromkeys(("carreau-yasuda", "carreau_yasuda", "yasuda", "bird-carreau"), "carreau")
_MODEL_SYNONYMS |= dict.fromkeys(("bingham", "herschel-bulkley"), "herschel_bulkley")


def _of_the_rate(value: Any, scope: Scope) -> values.Scalar:
    result = value if callable(value) else values.formula(value, scope.with_variable("rate"))
    if isinstance(result, Expression) and (others := sorted(result.variables - {"rate"})):
        raise Mistake(f"may depend on rate and on constants, and {describe(value)} depends on {', '.join(others)}")
    return result


@dataclass(frozen=True)
class RheologySection:
    model: str = key(
        values.choice(*_KEYS_OF_MODEL, synonyms=_MODEL_SYNONYMS),
        help='`"carreau"`, `"power_law"`, `"herschel_bulkley"` or `"expression"`.',
        synonyms=("type", "law"),
    )
    zero: float | None = key(values.positive, None, help="Carreau's viscosity at rest, μ₀.", synonyms=("mu0",))
    infinite: float | None = key(values.not_negative, None, help="Carreau's viscosity at high rates, μ∞.")
    time: float | None = key(values.not_negative, None, help="Carreau's time λ.", synonyms=("lambda",))
    index: float | None = key(values.positive, None, help="n > 0, which is 1 for a Bingham fluid.", synonyms=("n",))
    yasuda: float | None = key(values.positive, None, help="Yasuda's exponent a.", shown="2", synonyms=("a",))
    consistency: float | None = key(
        values.positive, None, help="K, of the power law or Herschel–Bulkley.", synonyms=("k",)
    )
    yield_stress: float | None = key(values.not_negative, None, help="Herschel–Bulkley's τ₀.", synonyms=("tau0",))
    viscosity: values.Scalar | None = key(_of_the_rate, None, help="An expression in `rate`, for μ.")
    least_rate: float | None = key(
        values.positive,
        None,
        help="Below this rate the viscosity is constant, in any model but Carreau's.",
        shown="1e-6 of a typical rate",
    )

    def __post_init__(self) -> None:
        needed, optional = _KEYS_OF_MODEL[self.model]
        for name, value in vars(self).items():
            if value is None and name in needed:
                raise Mistake(f'model "{self.model}" needs {", ".join(needed)}, and this key is missing', name)
            if value is not None and name not in ("model", *needed, *optional):
                raise Mistake(
                    f'model "{self.model}" takes no {name}; its keys are {", ".join(needed + optional)}', name
                )
        if self.model == "carreau" and self.index > 1 and self.infinite > self.zero:  # type: ignore[operator]
            raise Mistake("with an index above 1 it must not exceed zero, or the viscosity turns negative", "infinite")
