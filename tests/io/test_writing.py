import io

import numpy as np
from numpy.testing import assert_array_equal

from fracore.io.tables import read_table
from fracore.io.writing import replacing, write_columns, write_rows


def test_a_written_table_reads_back_exactly_and_holds_no_formula(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "V(a,b)"]
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((5, 25_000)) * 10.0 ** rng.integers(-300, 300, (5, 25_000))
    with replacing(tmp_path / "a.csv", "t", encoding="utf-8") as file:
        write_columns(file, names, list(columns))
    assert (tmp_path / "a.csv").read_text().startswith("'=1+1,'+a,'-b,'@c,\"V(a,b)\"\n")
    read = read_table(tmp_path / "a.csv")
    assert_array_equal([read.numbers(read.find(name)) for name in names], columns)


def test_rows_keep_negative_numbers_and_hold_no_formula():
    file = io.StringIO()
    write_rows(file, [("name", "value"), ("-a", -0.1 - 0.2)])
    assert file.getvalue() == "name,value\n'-a,-0.30000000000000004\n"
