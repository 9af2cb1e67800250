"""What a sensor makes of the golden model's outputs: a class, or an alarm."""

from oselm.host.field.commissioning import LEAST_SAMPLES, Commissioning


def best_class(outputs: list[int], least_output: int) -> tuple[int, int]:
    """The first with the greatest output, and by how much it leads."""
    second, best = sorted([least_output, *outputs])[-2:]
    return outputs.index(best), best - second


class Alarm:
    """A detector's raw threshold, and any commissioning that is under way."""

    def __init__(self, threshold: int, greatest_score: int) -> None:
        self.threshold, self._greatest = threshold, greatest_score
        self.site: Commissioning | None = None

    def judge(self, score: int, commission: bool, rose: bool) -> bool:
        """Whether a score raises it. `rose` tells that `commission` has risen since the last score."""
        if rose or (commission and self.site is None):
            self.site = Commissioning(self._greatest)
        elif self.site and not commission and self.site.count >= LEAST_SAMPLES:
            self.site = None
        if self.site is None:
            return score > self.threshold
        self.site.add([score])
        if self.site.count >= LEAST_SAMPLES:
            self.threshold = self.site.threshold
        return False
