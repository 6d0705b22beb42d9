"""The three readers succeed or raise their own error on any text, in any encoding."""

import codecs

import pytest
from fuzz import checks
from hypothesis import given, settings
from hypothesis import strategies as st

from fracore import NetlistError
from fracore.circuits._netlist import read_netlist, read_netlist_file
from fracore.io.rows import TableError
from fracore.io.tables import read_table


def texts(seed, words):
    """Any text, a jumble of a format's words, or a good text with pieces replaced by those."""
    word = st.sampled_from([*words, *" \n,"]) | st.text(max_size=2)
    edits = st.lists(st.tuples(st.integers(0, len(seed)), st.integers(0, 4), word), max_size=4)

    def edited(changes):
        text = seed
        for start, length, new in changes:
            text = text[:start] + new + text[start + length :]
        return text

    return st.text() | st.lists(word, max_size=30).map("".join) | edits.map(edited)


@settings(max_examples=80)
@given(texts(checks.NETLIST, checks.NETLIST_WORDS))
def test_the_netlist_reader_takes_any_text(text):
    checks.netlist(text)


@settings(max_examples=80)
@given(texts(checks.EXPRESSION, checks.EXPRESSION_WORDS))
def test_the_expression_reader_takes_any_text(text):
    checks.expression(text)


@settings(max_examples=80)
@given(texts(checks.TABLE, checks.TABLE_WORDS))
def test_the_table_reader_takes_any_text(text):
    checks.table(text)


@pytest.mark.parametrize("piece", [*"1{'(=-.,;\" \t$", "a=", "1e", "1,", "v(", "p(", "\n+", "{a}"])
def test_a_long_run_of_one_piece_takes_no_quadratic_time(piece):
    run = piece * (20_000 // len(piece))
    for start in ("R2 a 0 ", "V2 a 0 ", ".param a=", ".print "):
        checks.netlist(f"t\nR1 a 0 1\n{start}{run}x")
    checks.expression(f"R{run}x")
    checks.table(f"t {run}x\n0 1\n1 2")
    checks.table(f"t;i\n0;1\n1;{run}x")


savings = st.tuples(
    st.sampled_from(
        [
            *[(b"", name) for name in ("utf-8", "cp1252", "utf-16-le", "utf-16-be")],
            (codecs.BOM_UTF8, "utf-8"),
            (codecs.BOM_UTF16_LE, "utf-16-le"),
            (codecs.BOM_UTF16_BE, "utf-16-be"),
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([str, str.lower, lambda text: text.upper().replace("Μ", "µ")]),
)


def saved(folder, text, saving):
    (mark, encoding), end, case = saving
    (folder / "file").write_bytes(mark + case(text).replace("\n", end).encode(encoding))
    return folder / "file"


@given(savings)
def test_a_netlist_reads_alike_however_it_is_saved(tmp_path, saving):
    again = read_netlist_file(saved(tmp_path, checks.NETLIST, saving))
    assert repr(again).lower() == repr(read_netlist(checks.NETLIST)).lower()


@given(
    savings,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["", "Cell 7 at 25 °C\n\n"]),
    st.sampled_from(["", "[s]|[°C]\n"]),
    st.sampled_from(["\n", "|\n", "\n\n"]),
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), max_size=5),
)
def test_a_table_reads_alike_however_it_is_saved(tmp_path, saving, marks, title, units, end, rows):
    rows = [(0.5, -2.25), *rows]
    text = f"{title}Time|Température{end}{units}" + "".join(f"{a}|{b}{end}" for a, b in rows)
    table = read_table(saved(tmp_path, text.translate(str.maketrans("|.", marks)), saving))
    columns = [table.numbers(table.find(name)) for name in ("time", "température")]
    assert list(zip(*columns, strict=True)) == rows


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\0\0\0\x08\0!\0\0\0", b"\xff\xfea\0b"])
def test_a_file_that_is_not_text_is_refused_as_such(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    for read, error in [(read_netlist_file, NetlistError), (read_table, TableError)]:
        with pytest.raises(error, match="not text"):
            read(tmp_path / "file")
