import json

import numpy as np
import openfermion
import pytest
import truth

import fffcirq
from fffcirq.cli.main import main

FORMS = {
    "two lines": lambda rows: "".join(f"{p}\n{complex(x)}\n" for p, x in rows),
    "label first": lambda rows: "# From a paper.\n" + "".join(f"{p} {x}\n" for p, x in rows),
    "value first": lambda rows: "".join(f"{x:+.15e}\t{p}\n" for p, x in rows),
    "csv": lambda rows: "Pauli string,Coefficient\n" + "".join(f'"{p}",{x}\n' for p, x in rows),
    "sum": lambda rows: "\n".join(f"{'+-'[x < 0]} {abs(x)} * {p}" for p, x in rows),
    "sum of complex": lambda rows: " +\n".join(f"{complex(x)} * {p}" for p, x in rows),
    "python": lambda rows: str([(p, np.complex128(x)) for p, x in rows]),
    "python lists": lambda rows: str([[x, p] for p, x in rows]),
    "python dict": lambda rows: str({p: complex(x) for p, x in rows}),
    "halves": lambda rows: "".join(f"{p} {x / 2}\n" for p, x in rows * 2),
    "json pairs": json.dumps,
    "json object": lambda rows: json.dumps({p: [x, 0] for p, x in rows}),
    "json columns": lambda rows: json.dumps(
        {"paulis": [*dict(rows)], "coeffs": [x for _, x in rows]}
    ),
    "aqua": lambda rows: json.dumps(
        {"paulis": [{"label": p, "coeff": {"real": x, "imag": 0.0}} for p, x in rows]}
    ),
}


def labels(operator, n, step=1):
    terms = openfermion.jordan_wigner(operator).terms.items()
    return [
        ("".join(dict(t).get(k, "I") for k in range(n))[::step], float(x.real)) for t, x in terms
    ]


def read(tmp_path, text, **options):
    (tmp_path / "file").write_text(text)
    return fffcirq.read_hamiltonian(tmp_path / "file", 2, **options)


def assert_same(problem, operator):
    found, expected = (openfermion.get_sparse_operator(x) for x in (problem.operator, operator))
    assert abs(found - expected).max() < 1e-9


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("order", "step"), [("big", 1), ("little", -1)])
def test_each_form_in_each_order(tmp_path, form, order, step):
    operator = truth.random_operator("general", 4, 0)
    assert_same(read(tmp_path, FORMS[form](labels(operator, 4, step)), label_order=order), operator)


def test_the_order_is_stated_and_never_guessed(h2, tmp_path):
    rows = labels(h2.operator, 4, -1)
    for form in "two lines", "aqua":
        with pytest.raises(ValueError, match="--label-order"):
            read(tmp_path, FORMS[form](rows))
    stating = json.dumps({"label_order": "little", "paulis": rows})
    assert_same(read(tmp_path, stating), h2.operator)
    with pytest.raises(ValueError, match="says that its label order"):
        read(tmp_path, stating, label_order="big")


def test_qiskits_conventions_in_the_command(h2, tmp_path, capsys):
    fermions = openfermion.get_fermion_operator(h2.operator)
    blocked = openfermion.reorder(fermions, openfermion.up_then_down)
    (tmp_path / "h2.txt").write_text(FORMS["python"](labels(blocked, 4, -1)))
    words = "--electrons 2 --label-order little --mode-order blocked --state hf --shots 100 --json"
    assert main(["run", str(tmp_path / "h2.txt"), *words.split()]) == 0
    assert json.loads(capsys.readouterr().out)["exact_energy"] == pytest.approx(h2.mean_field.e_tot)


def test_an_idle_last_qubit_counts_and_iodine_is_an_element(tmp_path):
    assert read(tmp_path, "ZIII 1\nIZII 1\n", label_order="big").n_qubits == 4
    for header in "", "2\nXYZ file from Avogadro\n", "2\nII\n", "2\n[Atoms]\n":
        with pytest.raises(ValueError, match="not to a geometry"):
            read(tmp_path, header + "I 0 0 0\nH 0 0 1.6\n", label_order="big")


def test_keys_that_are_not_read_are_named(tmp_path):
    with pytest.warns(UserWarning, match="not constant"):
        read(tmp_path, '{"paulis": [["ZIII", 1]], "constant": 5.0}', label_order="big")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ZIII\n1\nIZII\n", "line 3: .* cut short"),
        ("ZIII,1\nIZII,1,5\n", "line 2: the comma in '1,5' may be a decimal comma, or may part"),
        ("1,5,ZIII\n2,5,IZII\n", "line 1: the comma .* part two numbers"),
        ("ZIII 0.5\nIZII 1,5\n", "line 2: the comma .* part two numbers"),
        ("ZIII (1,0)\nIZII (2,0)\n" * 2, "line 1: the comma .* part two numbers"),
        ("ZIII;1\nIZII;1,500\n", "line 2: .* decimals or thousands"),
        ("ZIII 1\nIZII 1\nTotal 2\n", "line 3: expected .* not 'Total 2'$"),
        ("ZIII one\n" + "ZIII 1\n" * 4, "line 1: expected .* one'$"),
        ("ZIII 1\nIZII 1 0.5\n", "line 2: expected"),
        ("ZIII 1\nIZII (0.5)\n", "line 2: a spreadsheet"),
        ("ZIIQ 1\n" + "ZIII 1\n" * 4, "line 1: expected a label"),
        ("ziii 1\n" + "ZIII 1\n" * 4, "line 1: expected a label"),
        ("ZII 1\n" + "ZIII 1\n" * 4, "line 2: the label has 4"),
        ("# c\n[('ZIII', 1), ('IZII', 1)", "cut short"),
        ('{"ZIII": {"real": 1, "imaginary": 2}}', "term 1"),
        ("SparsePauliOp(['ZIII', 'IZII', 'IIZI', 'IIIZ'], coeffs=[1, 1, 1, 1])", "to_list"),
        ("ZIII 1\nIZI 1\n", "line 2: the label has 3"),
        ("ZIII 1\nIZII nan\n", "line 2: expected"),
        ("[('ZIII', 1), ('IZII', 1)", "cut short"),
        ('{"ZIII": 1, "ZIII": 2}', "twice"),
        ('[["ZIII", 1], ["IZII", null]]', "term 2"),
        ("ZIII 1j\nIZII 1\n", "not Hermitian"),
        ("XIII 1\nIZII 1\n", "Jordan-Wigner"),
        ("Z" * 200 + " 1\n", "past the limit"),
    ],
)
def test_damage_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text, label_order="big")


ROWS = [("XZXI", -0.5), ("YZYI", -0.5), ("IZIZ", 1.25), ("ZIII", 2e-7), ("IIII", 3)]


@pytest.mark.parametrize(
    "row", ["{0};{1}", "{0}\t{1}", "{0} {1}", '{0},"{1}"', '"{0}";"{1}";', "{1};;{0}", "{1} * {0}"]
)
@pytest.mark.parametrize("number", ["{}", "{:.2E}", "({}+0j)"])
@pytest.mark.parametrize(
    "title", ["", "label;coefficient\n", "sep=;\nTable II: H2 in STO-3G;\n;\n\nPauli;c\n"]
)
def test_decimal_commas_and_titles_are_read(tmp_path, title, number, row):
    rows = (row.format(label, number.format(x).replace(".", ",")) for label, x in ROWS)
    found = read(tmp_path, title + "\n".join(rows), label_order="big")
    plain = read(tmp_path, "\n".join(f"{label} {x}" for label, x in ROWS), label_order="big")
    assert found.operator == plain.operator


def test_a_number_in_a_title_is_not_dropped_silently(tmp_path):
    with pytest.warns(UserWarning, match="line 2 is taken as a title, so its 0.71 is not read"):
        read(tmp_path, "H2\nNuclear repulsion: 0.71\nZIII 1\nIZII 1\n", label_order="big")
