from bmf_cli.core.machine import usable_cores, usable_memory


def test_a_container_s_limits_count(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("123456789\n")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (1, 123456789)
