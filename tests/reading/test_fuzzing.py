import pytest
from support.mutations import PARSERS, try_input


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("parser", PARSERS)
def test_every_input_is_read_or_refused(parser, tmp_path):
    assert {try_input(parser, seed, tmp_path) for seed in range(300)} == {"read", "refused"}
