"""`oselm tune`."""

import sys
from pathlib import Path
from typing import Unpack

from oselm.commands.design import DesignResult, score_and_write
from oselm.fitting.layer import Options
from oselm.fitting.tuning.choosing import Tuner, design_command
from oselm.fitting.tuning.search import Limits
from oselm.model.choices import TargetName, TaskName
from oselm.options.commands import command
from oselm.options.core import CoreOptions
from oselm.options.declaration import declared
from oselm.options.reading import Sources, TableOptions
from oselm.store.folder import check_writable
from oselm.store.records import TUNE_RECORD, keep_record
from oselm.store.results import Searched


class TuneResult(DesignResult, Searched):
    """What `oselm tune --json` prints."""

    command: str
    """The `oselm design` command that makes the same design."""


@command("tune")
def tune(
    data: Sources,
    output: str | Path,
    *,
    task: TaskName = "classify",
    max_dsp: int | None = None,
    max_lut: int | None = None,
    max_bram18: int | None = None,
    max_cycles: int | None = None,
    max_ram: int | None = None,
    max_flash: int | None = None,
    lean: bool = False,
    trust: int | None = None,
    delay: int | None = None,
    seed: int = 0,
    name: str | None = None,
    target: TargetName | None = None,
    progress: bool = False,
    **reading: Unpack[TableOptions],
) -> TuneResult:
    """Find the best proven core for `data` within the limits, and write it to the folder `output`.

    After one KeyboardInterrupt the best so far is written, and the result says `interrupted`.

    The parameters are the options of `oselm tune`.

    Returns
    -------
    TuneResult
        What `--json` prints.

    Raises
    ------
    ValueError
        For data or options that cannot be used, and if no core keeps to the limits.

    Examples
    --------
    >>> import oselm
    >>> best = oselm.tune("iris", "tuned", max_cycles=80)
    >>> best["predicted"]["cycles_per_train"] <= 80
    True
    """
    options = Options.among(locals())
    given = {name: value for name, value in options.changed().items() if declared(CoreOptions)[name].of_tune}
    folder, limits = Path(output), Limits.of(max_dsp, max_lut, max_bram18, max_cycles, options)
    check_writable(folder)
    tuner = Tuner(data, options, reading, limits, progress)

    def finish(*, interrupted: bool) -> TuneResult:
        place, table, built = tuner.build(progress)
        design, result = score_and_write(folder, table, tuner.search.found[place].options, built, progress)
        candidates = tuner.candidates(place)
        chosen = next(each["options"] for each in candidates if each["chosen"])
        cut = ["the search was interrupted; this is the best that it had found"] if interrupted else []
        tuned: TuneResult = {
            **result,
            "notes": [*result["notes"], *tuner.notes(place), *cut],
            "limits": limits.most,
            "validation": tuner.validation(),
            "candidates": candidates,
            "windows": tuner.windows,
            "inputs": tuner.inputs,
            "interrupted": interrupted,
            "command": design_command(data, folder, {**given, **chosen}, tuner.reading),
        }
        return keep_record(folder / TUNE_RECORD, design, None, tuned)

    complete = False
    try:
        tuner.search.run(progress)
        complete = True
        return finish(interrupted=False)
    except KeyboardInterrupt:
        if tuner.search.choice() is None:
            raise
    if progress:
        print("oselm: writing the best design so far; Ctrl-C again to give up", file=sys.stderr)
    return finish(interrupted=not complete)
