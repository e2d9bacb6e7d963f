import sys

import pytest

from bench.__main__ import main


def test_a_missing_gpu_stops_the_benchmarks_before_the_first(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["bench", "--device=cuda:99"])
    with pytest.raises(SystemExit, match="2"):
        main()
    out, error = capsys.readouterr()
    assert not out and "cuda:99 was asked for" in error
