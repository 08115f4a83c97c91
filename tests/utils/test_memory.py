import pytest

from mne_stftd.utils import memory


@pytest.mark.parametrize(
    ("membership", "limit_file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_limit_counts(monkeypatch, tmp_path, membership, limit_file):
    (tmp_path / "own").write_text(f"3:cpu:/other\n{membership}\n")
    (tmp_path / limit_file).parent.mkdir(parents=True)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    (tmp_path / limit_file).write_text("max\n")
    memory.require_memory(5e7, "A test", "")
    (tmp_path / limit_file).write_text("1000000\n")
    with pytest.raises(
        MemoryError, match=r"A test needs 50\.0 MB.*only 0\.0 kB.*Ask less"
    ):
        memory.require_memory(5e7, "A test", "Ask less.")
