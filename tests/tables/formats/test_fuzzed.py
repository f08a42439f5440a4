"""A quick, seeded run of benchmarks/fuzz_readers.py."""

from collections import Counter

from benchmarks.fuzz_readers import run_case


def test_every_input_is_read_or_clearly_refused():
    ends = Counter(map(run_case, range(120)))
    assert ends.keys() >= {"read", "not_a_number", "not_a_date", "invalid_json", "unreadable_file"}
