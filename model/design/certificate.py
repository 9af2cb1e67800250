"""The numbers that a proven design claims. Each float stands for the rational number that it equals."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

SLOPE_BITS = 16

_Positive = Annotated[FiniteFloat, Field(gt=0)]


class Certificate(BaseModel):
    """Found by a search that nothing trusts, and verified by `oselm.bitwidth.checker`.

    The invariants are floor I ≺ P ≺ P₀ + headroom I, and betaᵀ P⁻¹ beta < radius² for each column.
    `norm` bounds the eigenvalues of P₀. The weights, one per input and one for the bias, bound
    h hᵀ and h P₀ hᵀ by their sums. With an activation there is one more per hidden node, and each node has
    one of the `slopes`, in units of 2**-SLOPE_BITS: that of two lines that enclose its activation.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    floor: _Positive
    headroom: _Positive
    radius: _Positive
    norm: _Positive
    h_weights: tuple[_Positive, ...]
    q_weights: tuple[_Positive, ...]
    slopes: tuple[Annotated[int, Field(ge=0, le=1 << SLOPE_BITS)], ...] | None = None
