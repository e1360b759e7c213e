import os
import socket

import pytest

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.evaluation import parallel


def test_neither_an_exception_nor_a_dead_process_loses_the_other_jobs():
    pytest.importorskip("joblib")

    def halve(number):
        return os._exit(1) if number == 3 else 12 // number

    results = dict(parallel.run_all(halve, [1, 0, 3, 4], processes=2))
    assert (results[0], results[3]) == (12, 3)
    assert "ZeroDivisionError" in results[1] and "died" in results[2]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            list(parallel.run_all(abs, [1], scheduler=address))
