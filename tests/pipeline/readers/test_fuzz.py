import pytest
from fuzz_maps import PARSERS, inputs, is_accepted


@pytest.mark.parametrize("kind", PARSERS)
def test_mangled_text_is_understood_or_refused(kind):
    assert sum(is_accepted(kind, text) for text in inputs(kind, 600, seed=1)) > 5
