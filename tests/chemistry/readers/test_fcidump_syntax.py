import openfermion
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import DUMP

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize(
    "text",
    [
        DUMP.replace("ORBSYM=1,1", "ORBSYM=0,10,11"),
        DUMP.replace("0.1 ", "1.0D-01 "),
        DUMP.replace("&END", "/"),
        DUMP.replace("NORB", "NORBS"),
        DUMP.replace("0.1 0", "-0.4 1 0 0 0\n0.1 0"),
        DUMP.replace("0.2 2", "0.6 1 1 2 2\n0.2 2"),
    ],
)
def test_fcidump_spellings(read, text):
    assert read(text).operator == read(DUMP).operator


@given(st.integers(0, len(DUMP)), st.integers(0, 4), st.text("019 .-eD,=&/(\n", max_size=3))
def test_damaged_text_is_read_or_refused_with_its_line(read, place, length, junk):
    try:
        problem = read(DUMP[:place] + junk + DUMP[place + length :])
    except ValueError as error:
        assert "line " in str(error)
    else:
        assert openfermion.is_hermitian(problem.operator)
