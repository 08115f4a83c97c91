import csv

import pandas as pd

from mne_stftd.io.tables import write_tsv


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " @x", "-Fz", "a\tb\nc", 'Ö"z', None]
    write_tsv(pd.DataFrame({"name": names, "value": -1.5}), tmp_path / "a.tsv")
    with (tmp_path / "a.tsv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [row["name"] for row in rows] == [
        "'=1+1",
        "' @x",
        "'-Fz",
        "a b c",
        'Ö"z',
        "n/a",
    ]
    assert {row["value"] for row in rows} == {"-1.5"}
