"""Pass scaled rows through a design's models."""

from oselm.api.progress import track
from oselm.dataset.split import Samples
from oselm.model.bit_true import CHUNK, BitTrueModel
from oselm.model.engine import EngineArithmetic


def train_rows(model: BitTrueModel[EngineArithmetic], rows: Samples, progress: bool) -> None:
    """Train a bit-true model on rows, in order."""
    starts = range(0, len(rows.x), CHUNK)
    for start in track(starts, "training", len(starts), progress):
        x, t = (values[start : start + CHUNK] for values in rows)
        model.train(model.words("x", x), model.words("t", t))
