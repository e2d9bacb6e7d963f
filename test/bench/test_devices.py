import sys

import pytest

from bench.__main__ import main


def test_the_table_has_a_time_for_each_work_on_each_device(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["bench", "devices", "--device=cpu", "--cut=40", "--seed=0"])
    main()
    head, _, *rows = (line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()[3:])
    assert [name.strip() for name in head] == ["cpu", "cpu", "auto", "cpu over cpu"]
    assert len(rows) == 5
    assert all(len(row) == 4 and float(row[-1]) > 0 for row in rows)


def test_a_missing_gpu_stops_the_benchmarks_before_the_first(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["bench", "--device=cuda:99"])
    with pytest.raises(SystemExit, match="2"):
        main()
    out, error = capsys.readouterr()
    assert not out and "cuda:99 was asked for" in error
