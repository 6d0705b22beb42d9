"""Fuzz one reader with atheris. Options after the reader's name go to libFuzzer.

    pip install atheris
    python tests/fuzz/run.py netlist|expression|table -max_total_time=120

An input that fails is saved in the working folder.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["fracore._text", "fracore.circuits", "fracore.io"], enable_loader_override=False
):
    import checks

    from fracore.io.text import decode


def main():
    if sys.argv[1:2] not in (["netlist"], ["expression"], ["table"]):
        sys.exit(__doc__)
    name, *options = sys.argv[1:]

    def try_one(data):
        try:
            text = decode(data)
        except ValueError:
            return
        getattr(checks, name)(text)

    with tempfile.TemporaryDirectory() as folder:
        corpus, words = Path(folder, "corpus"), Path(folder, "words")
        corpus.mkdir()
        (corpus / "seed").write_bytes(getattr(checks, name.upper()).encode())
        entries = (word.encode() for word in getattr(checks, f"{name.upper()}_WORDS"))
        words.write_text(
            "".join('"\\x' + word.hex(" ").replace(" ", "\\x") + '"\n' for word in entries)
        )
        atheris.Setup([sys.argv[0], f"-dict={words}", "-timeout=5", *options, str(corpus)], try_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
