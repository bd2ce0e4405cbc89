import struct

import pytest

from fffcirq._support.files import read_text

TEXT = "2\nH₂ at 0.74 Å\nH 0 0 0\nH 0 0 -0.74\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, mark, newline):
    path = tmp_path / "h2.xyz"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT
    assert read_text(path, head=16).startswith("2\n")


def test_a_legacy_encoding_spoils_only_its_own_letters(tmp_path):
    path = tmp_path / "h2.xyz"
    path.write_bytes("0.74 Å\nH 0 0 0".encode("cp1252"))
    assert read_text(path) == "0.74 \ufffd\nH 0 0 0"


FORTRAN_RECORD = struct.pack("<i2di", 16, 0.1, 0.7, 16)


@pytest.mark.parametrize(
    "data", [bytes(64), b"\x93NUMPY\x01\x00v\x00", b"\x08" + bytes(15), FORTRAN_RECORD]
)
def test_a_binary_file_is_refused(tmp_path, data):
    path = tmp_path / "integrals"
    path.write_bytes(data)
    with pytest.raises(ValueError, match="is not a text file"):
        read_text(path)
