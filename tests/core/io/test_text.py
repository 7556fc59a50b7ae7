import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import read_records, read_text

TABLE = "id,mass\nwürfel,1.5\nb,-0.25\n"


def records(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row.text("id"), row.number("mass")) for row in read_records(path, ["id", "mass"])]


@pytest.mark.parametrize(
    "content",
    [
        *(
            TABLE.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " "),
        TABLE.replace(",", " | "),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("-", "−").replace("1", "１"),
        f"Masses, by box\n\n{TABLE},\n  \n",
        f"```csv\n{TABLE}```\n",
        'sep=,\n" MASS ",note,Id\n"1,5","a, b",würfel\n"-0,25",,b',
    ],
    ids=range(14),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert records(tmp_path, content) == [("würfel", 1.5), ("b", -0.25)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.encode("cp1252"), "line 2: id is in an unknown encoding"),
        (TABLE.replace("mass", "masse"), r"line 1: no column is called mass \(is it 'masse'"),
        (TABLE.replace("1.5", '"1,500"'), "line 2: .*decimals or thousands"),
        (TABLE.replace("1.5", "1,5"), "line 2: .*more cells than the header"),
        (TABLE.replace("1.5", "1_5"), "line 2: mass is '1_5'"),
        (TABLE.replace("1.5", "1e999"), "line 2: .*not a finite number"),
        (TABLE.replace("-0.25", ""), "line 3: mass is empty"),
        (b"id,mass\n\0\1\2", "line 2: this is binary data"),
    ],
    ids=range(8),
)
def test_what_could_be_misread_is_refused_by_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        records(tmp_path, content)


def test_text_keeps_its_line_numbers_without_its_fence_and_its_mark(tmp_path):
    (tmp_path / "scene.toml").write_bytes("```toml\r\nmass = 1\r\n```\r\n".encode("utf-16"))
    assert read_text(tmp_path / "scene.toml") == "\nmass = 1\n\n"


def test_a_row_of_units_is_skipped_if_they_are_the_right_ones(tmp_path):
    def records(units):
        (tmp_path / "a.csv").write_text(f"id,y,yaw_deg\n{units}\na,0.1,30\n", encoding="utf-8")
        return read_records(tmp_path / "a.csv", ["id", "y", "yaw_deg"])

    for units in (",m,deg", "-,[m],(°)", "name,metres,"):
        assert [record.number("y") for record in records(units)] == [0.1]
    for units, named in ((",mm,deg", "y in mm"), (",m,rad", "yaw_deg in rad")):
        with pytest.raises(InputError, match=f"line 2: this row of units gives {named}"):
            records(units)


def test_a_row_of_totals_is_named_as_one(tmp_path):
    (tmp_path / "a.csv").write_text("id,y\na,0.1\nb,0.1\nTotal,0.2\n")
    with pytest.raises(InputError, match="line 4: this row, 'Total', sums up the others"):
        read_records(tmp_path / "a.csv", ["id", "y"])
