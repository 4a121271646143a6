import csv
import zipfile

import pytest
from openpyxl import Workbook

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.maps import fit_safety, import_map
from tests.gym.maps.test_edge_list import arcs

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")

HEADER = ["from", "to", "length"]


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "trails.xlsx")
        return tmp_path / "trails.xlsx"

    return write


def typed(path):
    with path.open(newline="") as file:
        return [[float(cell) if cell[0].isdigit() else cell for cell in row] for row in csv.reader(file)]


def test_one_workbook_gives_what_its_two_csv_files_give(workbook, sites):
    edges = sites / "trails.csv"
    nodes = sites / "trail-junctions.csv"
    path = workbook(notes=[["Surveyed in May"]], nodes=typed(nodes), edges=[["Trails"], [], *typed(edges)])
    assert import_map(path, nodes=path) == import_map(edges, nodes=nodes)


def test_stored_numbers_need_no_decimal_mark_beside_typed_ones(workbook):
    rows = [[None, *HEADER, "oneway"], [None, 1, 2.0, 1.234, True, "a note"], [None, 2, "3", "2,5", False]]
    assert arcs(import_map(workbook(edges=rows), start=1)) == [
        ("1", "2", 1.234),
        ("2", "3", 2.5),
        ("3", "2", 2.5),
    ]


def test_hidden_sheets_are_skipped_and_a_second_table_is_reported(workbook):
    path = workbook(
        hidden=[HEADER, ["a", "b", 9]], east=[HEADER, ["a", "b", 1]], west=[HEADER, ["b", "c", 2]]
    )
    with pytest.warns(ScenarioWarning, match=r"only sheet 'east'.*'west'"):
        assert arcs(import_map(path)) == [("a", "b", 1)]


def test_faults_name_their_sheet_and_row(workbook):
    path = workbook(edges=[HEADER, ["a", "b", 1], [], ["b", "c", "=C2*2"]])
    with pytest.raises(ScenarioError, match=r"xlsx: sheet 'edges', row 4: length .*'=C2\*2'"):
        import_map(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ScenarioError, match=r"xlsx: .*damaged"):
        import_map(path)


def test_a_log_of_crossings_may_be_a_workbook(workbook, tmp_path):
    rows = [["edge", "time", "success"], ["a-b", 8.125, False], ["a-b", 9, True], ["a-b", 14, True]]
    (tmp_path / "log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert fit_safety(workbook(log=rows)) == fit_safety(tmp_path / "log.csv")


def damage_the_end(path, sheet_file):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[sheet_file] = parts[sheet_file].replace(b"</sheetData>", b"<broken></sheetData>")
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("order", [("edges", "telemetry"), ("telemetry", "edges")])
def test_only_the_sheet_with_the_table_is_read_to_its_end(workbook, order):
    edges = [HEADER, *([number, number + 1, 1] for number in range(2000))]
    edges[150] += [None, "a note"]
    sheets = {"edges": edges, "telemetry": [[0.5] * 3] * 2000}
    path = workbook(**{name: sheets[name] for name in order})
    sheet_files = {name: f"xl/worksheets/sheet{number}.xml" for number, name in enumerate(order, 2)}

    damage_the_end(path, sheet_files["telemetry"])
    assert len(import_map(path).edges) == 2000
    damage_the_end(path, sheet_files["edges"])
    with pytest.raises(ScenarioError, match=r"xlsx: .*damaged"):
        import_map(path)
