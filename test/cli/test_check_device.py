import subprocess
import sys
from functools import partial

import pytest
import torch

from bench.simulated_gpu import DEVICE, simulated_gpu
from measync_ros.cli import main, workloads
from measync_ros.cli.workloads import Workload
from measync_ros.solver.device import device_named

SMALL = [
    Workload("posterior", partial(workloads.posterior, 50), 1e-3),
    Workload("sinkhorn", partial(workloads.modes, "sinkhorn", 2), 1e-2),
    Workload("scans", partial(workloads.scans, 1), 0.02),
]


def checked(monkeypatch, capsys, works, **gpu):
    """The exit status, the last cell of each line by its first, and stderr."""
    monkeypatch.setattr(workloads, "WORKLOADS", works)
    with simulated_gpu(**gpu), pytest.raises(SystemExit) as ending:
        main(["check-device", f"--device={DEVICE}"])
    out, error = capsys.readouterr()
    return ending.value.code, {row[0]: row[-1] for row in map(str.split, out.splitlines())}, error


def test_a_sound_gpu_agrees_on_each_kind_of_work(monkeypatch, capsys):
    status, verdicts, _ = checked(monkeypatch, capsys, SMALL)
    assert status == 0 and [verdicts[work.name] for work in SMALL] == ["agree"] * 3


def test_another_result_a_fault_and_work_that_never_got_there_fail(monkeypatch, capsys):
    def kind(name, work, rows=10**6):
        return Workload(name, lambda: lambda setting: device_named(setting).run(work, rows), 0.5)

    works = [
        kind("wrong", lambda where: torch.ones(1).numpy() * (where.type == "cuda")),
        kind("small", lambda _: torch.ones(1).numpy(), rows=1),
        kind("faulty", lambda where: torch.ones(1).to(where).numpy()),
    ]
    status, verdicts, error = checked(monkeypatch, capsys, works, least_rows=None)
    assert status == 1 and "for wrong, small, faulty" in error
    assert [verdicts[work.name] for work in works] == ["DISAGREE", "RUN", "FAILED"]


def test_a_gpu_that_cannot_work_fails_with_its_cause(monkeypatch, capsys):
    status, _, error = checked(monkeypatch, capsys, SMALL, fails_after=0)
    assert status == 1 and error.count("warning: the GPU") == 1 and "launch failure" in error


@pytest.mark.long
def test_every_workload_reaches_the_gpu_at_its_full_size(monkeypatch, capsys):
    assert checked(monkeypatch, capsys, workloads.WORKLOADS, least_rows=None)[0] == 0


def test_it_needs_no_ros_and_no_bag_libraries():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(sys.argv[1:]));"
        "from measync_ros.cli import main, workloads; del workloads.WORKLOADS[:-1];"
        "main(['check-device', '--device=cpu'])"
    )
    absent = "rclpy", "measync_msgs", "rosbags", "mcap", "lz4", "zstandard", "cv2"
    done = subprocess.run([sys.executable, "-c", script, *absent], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "GPU: none" in done.stdout and f"torch {torch.__version__}" in done.stdout
