from mangled_tables import fuzz


def test_mangled_tables_and_angles_are_read_or_refused(tmp_path):
    outcomes = fuzz(tmp_path, seed=0, count=400)
    assert outcomes["read"] > 50 and outcomes["refused"] > 50
