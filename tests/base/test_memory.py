"""The memory that a process may take."""

import pytest

from hdreg.base.memory import cgroup_limit

SLURM = "slurm/uid_1/job_2"


@pytest.mark.parametrize(
    ("entry", "folder", "name", "unlimited"),
    [
        ("0::", "", "memory.max", "max"),
        ("5:cpu:/\n4:memory,hugetlb:", "memory", "memory.limit_in_bytes", 2**63),
    ],
)
@pytest.mark.parametrize("limited", ["", SLURM, f"{SLURM}/task_0"])
def test_the_least_limit_above_the_process_counts(
    tmp_path, entry, folder, name, unlimited, limited
):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{entry}/{SLURM}/task_0\n")
    limits = {"": unlimited, "slurm": 25 * 10**9, "slurm/other": 1, f"{SLURM}/task_0": unlimited}
    for group, limit in (limits | {limited: 2 * 10**9}).items():
        (place := tmp_path / "sys/fs/cgroup" / folder / group).mkdir(parents=True, exist_ok=True)
        (place / name).write_text(f"{limit}\n")
    assert cgroup_limit(tmp_path) == 2 * 10**9


def test_a_system_without_cgroups_has_no_limit(tmp_path):
    assert cgroup_limit(tmp_path) == float("inf")
