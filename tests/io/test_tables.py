import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fracore.io.rows import TableError
from fracore.io.tables import Table, read_table

TIME, CURRENT = [0, 0.5, 1.25], [-1.5, 2, 3e-3]


def column(table, name):
    return table.numbers(table.find(name)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "time,current\n0,-1.5\n0.5,2\n1.25,3e-3\n",
        "TIME , Current\r\n0, -1.5\r\n0.5, 2\r\n1.25, 3E-3",
        "time;current;\r0;-1,5;\r0,5;2;\r1,25;3,0e-3;\r;;\r",
        "time\tcurrent\tnote\n0\t−1,5\tstep 1 of 2\n0,5\t2\t\n1,25\t0,003\n",
        "  time   current\n  0  -1.5\n  0.5\t+2\n  1.25  3.0D-03\n",
        "time,current\n########\n0,-1.5\n0.5,2\n1.25,3e-3\n",
        "time current\n0 -1,5\n0,5 2\n1,25 0,003\n",
        "# Cell 7\n# time current\n0 -1.5\n# rest\n0.5 2\n1.25 .003\n",
        "Time (s) Current (A)\n-------- -----------\n0 -1.5\n0.5 2\n1.25 .003\n",
        '"time","current","a, b"\n"0","-1,5","x, y"\n"0,5","2",""\n"1,25","0,003","z"\n',
        "Cell A, pulses\nCells,1\n\ntime,current\n[s],[A]\n\n0,-1.5\n,\n0.5,2\n1.25,0.003\n\n",
        "Cell A, pulses\ntime,current\n0,-1.5\n0.5,2\n1.25,0.003\n",
        "time,current\nSekunden,Ampère\n0,-1.5\n0.5,2\n1.25,0.003\n",
        'time,current,note\n0,-1.5,"two\nlines, 1"\n0.5,2,\n1.25,0.003,5" lead\n',
        "time,current,Q\ns,A,mAh/g\n0,-1.5,1\n0.5,2,1\n1.25,0.003,1\n",
        "time,current\n#0,9\n0,-1.5\n0.5,2\n1.25,0.003\n",
        "time,current\n0,-1.5,rest\n0.5,2,pulse\n1.25,0.003,rest\n",
        "sep=;\ntime/s;current [A]\n0;-1.5\n0.5;2\n1.25;0.003\n",
        ",time,current\n0,0,-1.5\n1,0.5,2\n2,1.25,0.003\n",
        "date,time,current,T\n1/2/24 8:03,0,-1.5,\n1/2/24 8:04,0.5,2,20\n1/2/24 8:05,1.25,.003,20",
    ],
)
def test_a_table_reads_alike_however_it_is_laid_out(text):
    table = Table(text)
    assert (column(table, "time"), column(table, "current")) == (TIME, CURRENT)


@pytest.mark.parametrize("title", ["", "Spectrum\n", "Measured on day 3\n\n"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "|"])
def test_a_table_with_no_header_is_read_by_number(title, separator):
    table = Table(title + "0,-1.5\n0.5,2\n1.25,3e-3".replace(",", separator))
    assert (column(table, "1"), column(table, "2"), table.names) == (TIME, CURRENT, ())
    with pytest.raises(TableError, match="by its number"):
        table.find("time")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,i\n0,1\n\n1,\n2,3", r"row 4: column 2 \(i\) has a missing value"),
        ("t,i\n0,\n1,2\n2,3", "row 2: .*missing value"),
        ("t,i\n,1\n1,2\n2,3", "row 2: .*missing value"),
        ("t,i\nNaN,NaN\n1,2\n2,3", r"row 2: .*missing value \(NaN\)"),
        ("t,i\n0,ERR\n1,2\n2,3", "row 2: .*'ERR'"),
        ("0,ERR\n1,2\n2,3", "row 1: .*'ERR'"),
        ("t,i\n0,1\n#N/A,2\n2,3", "row 3: .*missing value"),
        ("t,i\n0,1\n1,inf", "row 3: .*missing value"),
        ("t,i\n0,1\n1,1e999", "row 3: .*no finite number"),
        ("t,i\n0,1\n1,1_0", "row 3: .*'1_0'"),
        ("t,i\n0,1\n1,2 mA", "row 3: .*'2 mA'"),
        ("t,i\n0,1\nt,i\n2,3", "row 3: .*'t'"),
        ("t,i,v\n0,1,2\n1,2\n2,3,4", "row 3: .*a value is missing"),
        ("t i v\n0 1 2\n1   2\n2 3 4", "row 3: .*a value is missing"),
        ("t,i\n0,1\n1,2,5\n2,3", "row 3: .*may hold a separator"),
        ("t,i\n0,5,1,5\n1,5,2,5", "row 2: .*decimal commas"),
        ('t,i,note\n0,1,"a\n1,2,b\n2,3,c"\n3,4,d', "row 2: a quote is not closed"),
        ("t;i\n0;1,5\n1;2.5", "row 3: .*both 1,5 and 2.5"),
        ("t;i\n0;1.234,5\n1;2", "row 2: .*1.234,5"),
        ("t\ti\n0\t1,234\n1\t2", "row 2: 1,234 .*may be 1.234 or 1234"),
        ('t,i\n0.5,"1,234"\n1,2', "row 2: 1,234 .*may be 1.234 or 1234"),
        ("t;i\n0,5;1.234\n1;2", "row 2: 1.234 .*may be 1.234 or 1234"),
        ("t;i\n0;900\n1;1.234", "row 3: 1.234 .*may be 1.234 or 1234"),
        ("t;i\n0;5\n1;-1,250", "row 3: -1,250 .*may be -1.250 or -1250"),
        ("t\ti\n0\t50\n1\t1.200", "row 3: 1.200 .*may be 1.200 or 1200"),
        ("t,i\n0,1\n2,1\n1,1", "row 4: time runs backwards"),
        ("t,i,v\n0:01,1,2\n0:02,1,2", "row 2: .*in seconds"),
        ("t,i\n", "no row with two numbers"),
        ("", "no row with two numbers"),
        ("1," * 60_000, "row 1: .*limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_doubtful_table_is_refused_with_the_row_and_the_cause(text, cause):
    with pytest.raises(TableError, match=f"^log.*{cause}"):  # noqa: PT012
        table = Table(text, "log")
        table.times(0), table.numbers(1)


def test_a_comma_before_three_digits_is_decimal_if_the_table_shows_it():
    assert column(Table("t\ti\n0,5\t1,234\n1\t2"), "i") == [1.234, 2]
    assert column(Table("t;i\n0;1,234\n1;2"), "i") == [1.234, 2]


def test_a_column_is_named_without_doubt_or_not_at_all():
    table = Table("t,T,v,v\n0,1,2,3\n0,1,2,3")
    assert (table.find("t"), table.find("T"), table.times(0).tolist()) == (0, 1, [0, 0])
    for name, cause in [("v", "both column 3 and column 4"), ("i", "t, T, v"), ("0", "1 to 4")]:
        with pytest.raises(TableError, match=cause):
            table.find(name)


def test_a_fault_far_below_the_first_rows_is_found():
    rows = [f"{k},{k % 7},1.5" for k in range(5000)]
    rows[4000] = "4000,1,5,1.5"
    with pytest.raises(TableError, match="row 4001"):
        Table("\n".join(rows))


def test_the_measured_files_are_read_as_they_are(outside_data):
    for name, skipped in [("battery/hppc_25degC_soc50.csv", 1), ("spectra/exampleData.csv", 0)]:
        table = read_table(outside_data / name)
        expected = np.loadtxt(outside_data / name, delimiter=",", skiprows=skipped)
        assert_array_equal([table.numbers(k) for k in range(table.width)], expected.T)
    path = outside_data / "battery/3541_EIS00007.csv"
    table, expected = (
        read_table(path),
        np.loadtxt(path, delimiter=";", skiprows=31, usecols=(24, 22)),
    )
    assert_array_equal([column(table, "actfreq"), column(table, "Zreal1")], expected.T)
    assert table.unit(table.find("Voltage")) == "V"


def test_a_point_before_three_digits_is_decimal_unless_the_column_suggests_otherwise():
    assert column(Table("t,i\n0,900\n1,1.200"), "i") == [900, 1.2]
    assert column(Table("t;i\n0;0\n1;1.200"), "i") == [0, 1.2]
    assert column(Table("t;i\n0.5;900\n1;1.200"), "i") == [900, 1.2]


@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_a_header_with_no_cell_for_the_row_numbers_names_no_column(separator):
    table = Table("time,current,state\n1,0,5,rest\n2,0.5,6,CC".replace(",", separator))
    with pytest.raises(TableError, match="no header fits its 4 columns"):
        table.find("current")
    assert column(table, "3") == [5, 6]


@pytest.mark.parametrize("comment", ["#DATA", "#omega", "########"])
def test_a_comment_above_the_data_is_no_spreadsheet_error(comment):
    assert column(Table(f"{comment}\n0,-1.5\n0.5,2\n1.25,3e-3\n"), "1") == TIME
