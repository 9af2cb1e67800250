import os
import signal

import joblib
import pytest

from oselm.support.workers import in_parallel


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="with one core there are no workers")
def test_a_worker_leaves_ctrl_c_to_its_parent():
    def job():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return None
        return os.getpid()

    assert not {None, os.getpid()} & set(in_parallel([job, job]))
