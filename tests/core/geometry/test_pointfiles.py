import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core import InputError
from core.geometry import read_points
from core.geometry.files.pointfiles import read_domain_nodes
from core.results.export import export_field

CSV_TEXT = "x,y\n0.25,-0.5\n1,0.125\n0.75,0\n"
POINTS = ((0.25, -0.5), (1, 0.125), (0.75, 0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, newline):
    assert read_points(("Données\n" + CSV_TEXT).replace("\n", newline).encode(encoding), 2) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        CSV_TEXT[4:],
        CSV_TEXT.replace(",", ";").replace(".", ","),
        "sep=;\n" + CSV_TEXT.replace(",", ";"),
        CSV_TEXT.replace(",", "\t"),
        CSV_TEXT.replace(",", "   "),
        CSV_TEXT.replace(",", " , ").replace("-", "−"),
        CSV_TEXT.replace("\n", ",,\n\n"),
        '"x","y"\n"0,25","-0,5"\n"1","0,125"\n"0,75","0"\n',
        "Y,name,X\n-0.5,a,0.25\n0.125,b,1\n0,c,0.75\n",
        ",x,y\n0,0.25,-0.5\n1,1,0.125\n2,7.5E-1,0\n",
        "name,x,y\na,0.25,-0.5\nb,1,0.125\nc,0.75,0\nAverage,0.667,-0.125\n",
        "1;0,25;-0,5\n2;1;0,125\n3;0,75;0\n\nSumme:;2;-0,375\nMax;1;0,125\n",
        CSV_TEXT.replace("y\n", "y,remark\n") + "2,-0.375,Grand total\n",
        CSV_TEXT + "Total,-0.375\n",
    ],
)
def test_table_formats_give_same_points(text):
    assert read_points(text.encode(), 2) == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no points"),
        (CSV_TEXT.replace("0.125", "oops"), "3.*oops"),
        (CSV_TEXT.replace("0.125", "nan"), "3.*nan"),
        (CSV_TEXT.replace(",0.125", ""), "3"),
        (CSV_TEXT.replace(".", ","), "2"),
        ("id,x,y\n1,0,1\n2,1,0\nKokku,1,1\n", "4.*Kokku"),
        ("r,theta\n1,0.5\n", "coordinates once: x, y"),
        ("y,width\n1,0.5\n", "coordinates once: x, y"),
    ],
)
def test_parse_error_names_line(text, message):
    with pytest.raises(InputError, match=message):
        read_points(text.encode(), 2)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.binary(max_size=30) | st.text('0123456789.,;-e xy"\t\n', max_size=40).map(str.encode))
def test_arbitrary_bytes_are_parsed_or_rejected(data):
    with contextlib.suppress(InputError):
        assert all(len(point) == 2 for point in read_points(data, 2))


def make_experiment(coordinates, lower=(0, 0), unknown="u"):
    domain = f'{{ shape = "box", lower = {list(lower)}, upper = [2, 2] }}'
    keys = f'equation = "Δ{unknown} = 1"\ncoordinates = "{coordinates}"\ndomain = {domain}'
    return core.loads(f"[problem]\n{keys}\n[method]\nn = 5")


def parse_points(text, experiment):
    return np.array(read_domain_nodes(text, experiment.problem.coordinate_system).to_coordinates())


@pytest.mark.parametrize(
    ("coordinates", "text", "point"),
    [
        ("r, z", "z,r\n0.5,1", (1, 0.5)),
        ("r, z", "Z [m];Radius [m];T\n0,5;1;20", (1, 0.5)),
        ("r, z", "x,y\n1,0.5", (1, 0.5)),
        ("x, z", "z y x\n0.5 0 1", (1, 0.5)),
        ("y, x", "x,y\n0.5,1", (1, 0.5)),
        ("s, t", "T,t,s\n20,0.5,1", (1, 0.5)),
        ("r, θ", "r,theta\n2,0.5", (2 * np.cos(0.5), 2 * np.sin(0.5))),
        ("r, θ", "θ (°),r\n30,2", (3**0.5, 1)),
        ("φ, ρ", "rho,phi_deg\n2,30", (3**0.5, 1)),
        ("r, θ", "x,y\n1,0.5", (1, 0.5)),
        ("r, θ", "1,0.5", (1, 0.5)),
    ],
)
def test_header_uses_problem_coordinates(coordinates, text, point):
    assert parse_points(text.encode(), make_experiment(coordinates))[0] == pytest.approx(point)


@pytest.mark.parametrize(
    ("coordinates", "lower", "text"),
    [
        ("r, z", (0, 0), "z,distance\n0.5,1"),
        ("y, z", (0, 0), "x,y\n0.5,1"),
        ("r, θ", (1, 0), "x,y\n1,1"),
        ("r, θ", (0, 0), "2,1.5"),
    ],
)
def test_ambiguous_columns_are_rejected(coordinates, lower, text):
    with pytest.raises(InputError, match="header"):
        parse_points(text.encode(), make_experiment(coordinates, lower))


@pytest.mark.parametrize(("coordinates", "unknown"), [("r, z", "u"), ("r, θ", "u"), ("x, z", "T"), ("x, y", "w")])
def test_exported_field_points_round_trip(coordinates, unknown):
    experiment = make_experiment(coordinates, unknown=unknown)
    content = export_field(core.solve(experiment).solved, "csv")
    user_points = np.genfromtxt(content.decode("utf-8-sig").splitlines()[1:], delimiter=",")[:, :2]
    assert parse_points(content, experiment) == pytest.approx(experiment.problem.coordinate_system.to_axes(user_points))


def test_experiment_files_use_problem_coordinates(tmp_path):
    (tmp_path / "points.csv").write_text("z,r\n0.25,1.5\n")
    (tmp_path / "outline.csv").write_text("z,r\n0,1\n0,3\n1,1\n")
    problem = 'equation = "Δu = 1"\ncoordinates = "r, z"\ndomain = { shape = "polygon", vertices = "outline.csv" }'
    (tmp_path / "cone.toml").write_text(f'[problem]\n{problem}\n[method]\nadded_centers = "points.csv"', "utf-8")
    experiment = core.load(tmp_path / "cone.toml")
    assert experiment.method.added_centers == ((1.5, 0.25),)
    assert experiment.problem.domain.vertices == ((1, 0), (3, 0), (1, 1))
