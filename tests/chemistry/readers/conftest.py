import pytest

import fffcirq


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs") / "input"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return fffcirq.read_hamiltonian(path, **options)

    return read
