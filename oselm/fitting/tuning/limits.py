"""What a tuned core may take, and the lanes with which a design keeps to it."""

from dataclasses import dataclass
from typing import Self

from oselm.costs.prediction import Cost, lane_counts, prediction
from oselm.model.design.schema import Design
from oselm.options.values import whole_or_none
from oselm.targets.target import Target


@dataclass(frozen=True)
class Limits:
    """`cycles` are those to train on one sample."""

    dsp: int
    lut: int
    bram18: int
    cycles: int | None
    target: Target

    @classmethod
    def of(
        cls, dsp: int | None, lut: int | None, bram18: int | None, cycles: int | None, target: Target
    ) -> Self:
        """From the options. One that is left out is the target's, with room for its link."""
        sizes = {"dsp": dsp, "lut": lut, "bram18": bram18}
        given = {name: whole_or_none(f"--max-{name}", most, 0) for name, most in sizes.items()}
        found = {name: getattr(target.room, name) if most is None else most for name, most in given.items()}
        return cls(**found, cycles=whole_or_none("--max-cycles", cycles, 1), target=target)

    def by_name(self) -> dict[str, int | None]:
        """The four limits."""
        return {"dsp": self.dsp, "lut": self.lut, "bram18": self.bram18, "cycles": self.cycles}

    def exceeded(self, cost: Cost) -> dict[str, int]:
        """Each limit that a core passes, and the value that would admit it."""
        luts = max(cost["lut"], -(-cost["ff"] // self.target.flip_flops_per_lut))
        needs = cost["dsp"], luts, cost["bram18"], cost["cycles_per_train"]
        rows = zip(self.by_name().items(), needs, strict=True)
        return {name: need for (name, most), need in rows if most is not None and need and need > most}

    def excess(self, cost: Cost) -> float:
        """How far a core is from keeping to them: 0 if it does."""
        return sum(need / max(getattr(self, name), 0.5) for name, need in self.exceeded(cost).items())


def with_fewest_lanes(design: Design, limits: Limits) -> tuple[Design, Cost]:
    """The design with the fewest lanes that keep to the limits; if none do, with those that come nearest."""
    tried = []
    for lanes in lane_counts(design.size.hidden):
        candidate = design.with_fields(lanes=lanes)
        tried.append((candidate, prediction(candidate)[0]))
        over = limits.exceeded(tried[-1][1]).keys()
        # More lanes take more DSPs and LUTs. They save cycles, and block RAM once the banks are small.
        if (
            not over
            or (over & {"dsp", "lut"} and "cycles" not in over)
            or limits.excess(tried[-1][1]) > 2 * min(limits.excess(cost) for _, cost in tried)
        ):
            break
    return min(tried, key=lambda each: limits.excess(each[1]))
