import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq import Samples, read_samples

COUNTS = [{"1100": 40, "0011": 2}, {"0110": 7}, {"1010": 1234, "0101": 3}, {"1001": 5, "0000": 1}]
ROWS = [(k, bits, n) for k, counts in enumerate(COUNTS) for bits, n in counts.items()]
CSV = "setting,bitstring,count\n" + "".join(f"{k},{bits},{n}\n" for k, bits, n in ROWS)


def table(header, row):
    return "\n".join([header, *(row(*fields) for fields in ROWS)])


@pytest.fixture(scope="module")
def read(h2_schedule, tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "results"

    def read(text, bit_order="big", encoding="utf-8", schedule=h2_schedule):
        path.write_bytes(text.encode(encoding))
        return read_samples(schedule, path, bit_order=bit_order)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace("\n", "\r\n\r\n"),
        "sep=;\n" + CSV.replace(",", ";").replace("1234", "1.234"),
        CSV.replace(",", "\t").upper(),
        CSV + "# Run 2, resumed\n#END,,",
        table("Count, Setting, Bitstring,,", lambda k, bits, n: f'"{n:,}", {k}, "{bits}",,'),
        table("setting,bitstring,count", lambda k, bits, n: f"{k},{int(bits)},{n}.0"),
        table("setting,bits,shots", lambda k, bits, n: f"{k},'{bits},{n}"),
        table("setting,q0,q1,q2,q3", lambda k, bits, n: f"{k},{','.join(bits)}\n" * n),
        json.dumps(COUNTS),
        json.dumps({"counts": COUNTS, "shots": [1], "results": [], "qubits": [], "bits": []}),
        json.dumps({"bit_order": "big", "counts": dict(list(enumerate(COUNTS))[::-1])}),
        json.dumps([{hex(int(bits, 2)): n for bits, n in counts.items()} for counts in COUNTS]),
    ],
    ids=range(13),
)
def test_files_as_people_save_them(h2_schedule, read, text, encoding):
    assert read(text, encoding=encoding) == Samples.from_data(h2_schedule, COUNTS)


def test_bit_order_is_explicit(read):
    flipped = table("setting,bitstring,count", lambda k, bits, n: f"{k},{bits[::-1]},{n}")
    assert read(flipped, "little") == read(CSV, "big")
    with pytest.raises(ValueError, match="bit order must be given"):
        read(CSV, None)
    with pytest.raises(ValueError, match="says that its bit order is 'little'"):
        read(json.dumps({"bit_order": "little", "counts": COUNTS}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV + "1,0120,1", "line 9: bits must be 0 or 1"),
        (CSV + "1,110,1", "line 9.*4 bits"),
        (CSV + "1,1.1E+3,1", "line 9: a spreadsheet rounded"),
        (CSV + "1,0110", "line 9: expected 3 fields"),
        (CSV + "1,0110,0.25", "line 9.*whole number"),
        (CSV + "#DIV/0!,0110,1", "line 9: '#DIV/0!' is not"),
        (CSV + "7,0110,1", "line 9: there is no setting 7"),
        ("setting,bitstring,count\n0,11,5", "leading zeros"),
        ("setting,bitstring,probability\n0,1100,0.5", "'probability' the count"),
        ("", "line 1"),
        (json.dumps(COUNTS)[:-9], "cut short"),
        (json.dumps(COUNTS[:3]), "3 of them for 4 settings"),
        ('{"0": {"1100": 1, "1100": 2}}', "appears twice"),
        (json.dumps({"schedule": "0" * 16, "counts": COUNTS}), "different schedule"),
    ],
)
def test_ambiguous_files_name_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_a_lost_count_column_is_noticed(read):
    with pytest.warns(fffcirq.SamplingWarning, match="were the counts lost"):
        read("setting,bitstring\n0,1100\n0,0110")


def test_long_bitstrings_that_a_spreadsheet_touched_are_refused(read):
    problem = fffcirq.from_spatial_integrals(np.eye(8), np.zeros((8,) * 4), n_electrons=2)
    text = "setting,bitstring,count\n0,1000000000000010,1\n0,11,1"
    with pytest.raises(ValueError, match="leading zeros"):
        read(text, schedule=fffcirq.compile_measurements(problem))


def test_a_file_given_twice_is_refused(h2_schedule, tmp_path):
    with pytest.raises(ValueError, match="twice"):
        read_samples(h2_schedule, [tmp_path / "a", tmp_path / "a"])


@pytest.mark.parametrize("text", [CSV, json.dumps(COUNTS)], ids=["csv", "json"])
@given(place=st.integers(0, 90), length=st.integers(0, 5), junk=st.text('01,"\n[{x-e', max_size=3))
def test_damaged_text_is_read_or_refused_by_name(read, text, place, length, junk):
    try:
        samples = read(text[:place] + junk + text[place + length :])
    except ValueError as error:
        assert "results" in str(error)
    else:
        assert all(len(bits) == 4 for counts in samples.counts for bits in counts)
