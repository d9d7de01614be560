import pytest

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.warehouse.readers.side.ocv_table import read_ocv_table

NMC = CellType(chemistry="nmc", rated_capacity_ah=5, min_voltage_v=3, max_voltage_v=4.2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("soc,ocv_v\n0,3\n0.5,3.7\n1,4.2\n", "utf-8"),
        ("OCV_V; SOC ;note\r\n4,2;1;é\r\n\r\n3,7;0,5;\r\n3;0;\r\n", "cp1252"),
        ("Our curve\nsoc\tocv_v\n0\t3\n0.5\t3.7\n1\t4.2\n", "utf-16"),
        ('soc,ocv_v\r0,3\r"0,5","3,7"\r1,"4,2"', "utf-8-sig"),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "ocv.csv").write_bytes(text.encode(encoding))
    assert read_ocv_table(tmp_path / "ocv.csv", NMC) == ([0, 0.5, 1], [3, 3.7, 4.2])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,3 50,3.7 100,4.2", "a fraction"),
        ("0,3000 0.5,3700 1,4200", "in volts"),
        ("0,4.2 0.5,3.7 1,3", "must rise"),
        ("0,3 0.5,3.7 0.5,3.72 1,4.2", "two voltages"),
        ("0,3 0.5,nan 1,4.2", "line 3"),
        ("0,3 0,5,3,7 1,4,2", "line 3"),
        ("0,3 1,4.2", "at least 3 rows"),
    ],
)
def test_a_table_that_would_mislead_is_refused(tmp_path, rows, words):
    (tmp_path / "ocv.csv").write_text("\n".join(["soc,ocv_v", *rows.split()]))
    with pytest.raises(FleetgaugeError, match=words):
        read_ocv_table(tmp_path / "ocv.csv", NMC)
