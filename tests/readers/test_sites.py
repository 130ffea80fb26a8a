import csv
import gzip
import io
import itertools
import json
import re
import struct
import zipfile

import numpy as np
import pyogrio.raw
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import isacnet
from isacnet.readers.deployment import read_deployment
from isacnet.readers.sites import read_sites
from isacnet.readers.sources import Sources
from isacnet.readers.table import TableOptions
from isacnet.support import limits
from tests.helpers import workbook

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")

CLEAN = "name,lat,lon,height,power_w\nCafé,43.7751,11.25,6.5,1\nB,43.78,11.26,,0.1\n"


@pytest.fixture
def read(tmp_path):
    def call(content, name="sites.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sites(tmp_path / name, TableOptions(**options), budgets=True)

    return call


def assert_clean(table):
    assert table.geographic
    assert table.name.tolist() == ["Café", "B"]
    np.testing.assert_array_equal(table.ground, [[11.25, 43.7751], [11.26, 43.78]])
    np.testing.assert_allclose(table.height_m, [6.5, np.nan])
    np.testing.assert_allclose(table.power_w, [1, 0.1])


def feature(coordinates, kind="Point", **properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features} | more)


def zipped(ending="csv", **members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"folder/{name}.{ending}", content)
    return stream.getvalue()


SHEET = [
    ["Sites"],
    [],
    ["Name", "Lat", "Lon", "Height", "Power (W)"],
    ["Café", 43.7751, "11,25", 6.5, 1],
    [],
    ["B", 43.78, 11.26, None, 0.1],
]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n,,,,\n")),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Access points; Florence, 2024\n\n" + CLEAN.rstrip(),
        "TX Power [dBm], LNG ,note,Latitude,Antenna height (m),NAME\n"
        '30,11.25,"two\nlines",43.7751,6.5,Café\n20,11.26,,43.78,n/a,B\n',
        (
            "name,X,Y,Latitude,Longitude,ELEV,height,power\nCafé,9e5,2e5,43.7751° N,11.25 E,50,6.5 m,30 dBm\n"
            "B,9e5,2e5,43.78,11.26,51,,100mW\n"
        ),
        CLEAN + "Total,87.5551,22.51,6.5,1.1\n",
        workbook([["Notes"]], SHEET),
        workbook([*SHEET[:2], [*SHEET[2], "sum"], *([*row, "=B4+1"] for row in SHEET[3::2])], merged=["A1:E1"]),
        CLEAN + "C,,,3,1\nD,#N/A,#N/A,,\n",
        CLEAN.replace("height", "txAntHeight"),
        gzip.compress(CLEAN.encode()),
        zipped(sites=CLEAN),
        "name,geom,height,power_w\nCafé,POINT(11.25 43.7751),6.5,1\nC,,,\nB,SRID=4326;Point Z (11.26 43.78 50),,0.1\n",
        collection(
            feature([11.25, 43.7751, 50], name="Café", height=6.5, power_w=1, lat=0),
            feature([11.26, 43.78], name="B", power_w="0.1"),
        ),
    ],
    ids=itertools.count(),
)
def test_every_form_reads_as_the_clean_file(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon,ELEV\n1,2,30\n",
        "lat,lon,z\n1,2,30\n",
        "x,y,Height (m asl)\n1,2,30\n",
        "x,y,altitude_m\n1,2,30\n",
        collection(feature([1, 2, 30], ELEV=30)),
    ],
)
def test_an_elevation_is_never_a_height(read, content):
    with pytest.warns(isacnet.IsacnetWarning, match="sea level"):
        assert np.isnan(read(content).height_m).all()


def test_a_guessed_code_page_comes_with_a_warning(read):
    with pytest.warns(isacnet.IsacnetWarning, match="--encoding"):
        read(CLEAN.encode("cp1252"))


def test_metres_units_and_thousands(read):
    table = read('X (km),y_m,z\n1.5,"2,345.5",3\n-2,"1,200",4\n')
    assert not table.geographic
    assert (table.ground.tolist(), table.height_m.tolist()) == ([[1500, 2345.5], [-2000, 1200]], [3, 4])
    assert read("x;y\n1.200;2,5\n").ground.tolist() == [[1200, 2.5]]


def test_flags_name_columns_units_encodings_and_sheets(read):
    named = {"lat": "a", "lon": "B", "height": "c", "power": "d", "name": "e"}
    assert_clean(
        read("a,b,c,d,e,lat\n43.7751,11.25,6.5,30,Café,0\n43.78,11.26,,20,B,0\n", named=named, units={"power": "dbm"})
    )
    assert read("x,y,name\n1,2,Сад\n".encode("cp1251"), encoding="cp1251").name.tolist() == ["Сад"]
    assert_clean(read(workbook([["x", "y"], [1, 2]], SHEET), sheet="Sheet2"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,abc\n", "line 4, column 'y': 'abc' is not a finite number"),
        ("x,y\n1,inf\n", "line 2, column 'y': 'inf' is not a finite number"),
        ("x,y\n1,1e999\n", "not a finite number"),
        ("x,y\n1,\n", "no line has a position"),
        ("lat,lon\n95,10\n", "line 2, column 'lat': 95 is not a possible latitude"),
        ("x,y,z\n1,2,-3\n", "not a possible height"),
        ("x,y,power\n1,2,33\n", "in W or in dBm"),
        ('x,y\n"1,200",5\n', "decimals or thousands"),
        ("lat,lon\n43,77,11,25\n", "4 cells under 2 headings"),
        ("lat,latitude,lon\n1,2,3\n", "name one with --lat-column"),
        ("x,y\n11.25,43.77\n11.26,43.78\n", "look like degrees"),
        ("1,2\n3,4\n", "no header"),
        ("x,y\n", "no sites"),
        ("", "empty"),
        ('x,y,name\n1,2,"cut', "never closed"),
        ("x,y,z,name\n1,2,3,a\n4,5", "line 3: the file is truncated"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (workbook(SHEET)[:900], "truncated"),
        (workbook(SHEET, SHEET), "choose one with --sheet"),
        (collection(feature([1, 2]))[:-9], "cut-off JSON"),
        (collection(feature([1, 2]), feature([[1, 2]], "LineString")), "feature 2: its geometry is a LineString"),
        (collection(feature([1, 2]), crs={"name": "Atlantis"}), "no known coordinate system"),
        ("lat,lon\n50°61'N,10\n", "not an angle"),
        ("lat,lon\n50°01'E,10\n", "towards N or S"),
        ("lat,lon\n,\nNA,NA\n", "no line has a position"),
        ('id,geom\n1,POINT (1 2)\n2,"LINESTRING (1 2, 3 4)"\n', "line 3, column 'geom'"),
        (workbook([["x", "y"], [1, 2], ["=A2", "=B2"]]), "cell A3 is a formula"),
        (workbook([["x", "y", "z"], [1, 2, 9], [3, 4]], merged=["C2:C3"]), "cell C3 is merged"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (zipped(a=CLEAN, b=CLEAN), "choose one with --sheet"),
        ("<kml><Document><Placemark>", "not a readable KML"),
    ],
    ids=itertools.count(),
)
def test_a_bad_table_names_the_file_the_place_and_the_cause(read, content, message):
    with pytest.raises(isacnet.InputError, match=r"sites\.csv: .*" + re.escape(message)):
        read(content)


def test_a_workbook_that_unpacks_to_too_much(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**5)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 10**6)
    with pytest.raises(isacnet.InputError, match="unpacked size"):
        read(stream.getvalue())


NAMES = st.text(st.characters(categories=("L", "N", "P", "S")), min_size=1, max_size=8)


@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180), NAMES), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    order=st.permutations(range(3)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_written_tables_read_back_exactly(read, rows, delimiter, mark, order, encoding, ending):
    cells = [
        ["Latitude", "lng", "Name"],
        *([repr(lat).replace(".", mark), repr(lon).replace(".", mark), name] for lat, lon, name in rows),
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([row[i] for i in order] for row in cells)
    table = read(text.getvalue().encode(encoding))
    assert list(zip(table.ground[:, 1], table.ground[:, 0], table.name, strict=True)) == rows


@settings(max_examples=300)
@given(
    st.sampled_from([CLEAN.encode(), collection(feature([1, 2], name="a", height=3)).encode(), workbook(SHEET)]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.binary(max_size=4),
)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(read, content, where, cut, junk):
    start = int(where * len(content))
    try:
        table = read(content[:start] + junk + content[start + cut :])
    except isacnet.InputError as error:
        assert "sites.csv" in str(error)
    else:
        assert np.isfinite(table.ground).all()


@pytest.mark.parametrize("longitudes", [(11.25, 11.26), (179.998, -179.995)])
def test_the_local_map_keeps_geodesic_distances(tmp_path, longitudes):
    (tmp_path / "aps.csv").write_text(f"lat,lon\n60,{longitudes[0]}\n60.004,{longitudes[1]}\n")
    first, second = read_deployment(Sources(aps=tmp_path / "aps.csv")).aps.position_m[:, :2]
    assert np.linalg.norm(first - second) == pytest.approx(
        Geod(ellps="WGS84").inv(longitudes[0], 60, longitudes[1], 60.004)[2], rel=1e-6
    )


@pytest.mark.parametrize(
    "text",
    [
        "33°51'36\"S;70°39'W",
        "S 33 51 36;W 70 39 00",
        "-33:51:36;-70:39:0",
        "33° 51,6′ s;70° 39′ 0″ w",
        "33d51m36''S;W70.65",
    ],
)
def test_degrees_minutes_and_seconds(read, text):
    np.testing.assert_allclose(read(f"lat;lon\n{text}\n").ground, [[-70.65, -33.86]], rtol=1e-12)


def test_columns_by_number_with_and_without_a_header(read):
    named = {"lon": "3", "lat": "4", "name": "2"}
    for head in ("", "radio,cell,east,north\n"):
        table = read(head + "3,901,10.0,50.0\n4,902,10.5,50.5\n", named=named)
        assert (table.ground.tolist(), table.name.tolist()) == ([[10, 50], [10.5, 50.5]], ["901", "902"])
    assert read("0,1,2\n7,8,9\n", named={"x": "1", "y": "2"}).ground.tolist() == [[8, 9]]


def test_skipped_rows_are_counted_and_the_rest_keep_their_numbers(read):
    with pytest.warns(isacnet.IsacnetWarning, match="skipped 6 lines with no position: 3, 4, 5, 6, 7, 8"):
        assert read("id,x,y\na,1,2\n" + "b,,\n" * 6 + "c,3,4\n").row.tolist() == [2, 9]


@pytest.mark.parametrize("heading", ["roof_height", "EIRP (dBm)"])
def test_a_column_that_may_matter_is_not_passed_over_in_silence(read, heading):
    with pytest.warns(isacnet.IsacnetWarning, match="is not used"):
        read(f"x,y,{heading}\n1,2,30\n")


@pytest.mark.parametrize("ending", ["shp", "zip", "gpkg", "kml", "kmz", "geojson"])
def test_maps_are_read_with_their_coordinate_system(tmp_path, ending):
    wanted, written = np.array([[11.25, 43.7751], [11.26, 43.78]]), {"zip": "shp", "kmz": "kml"}.get(ending, ending)
    projected = np.column_stack(Transformer.from_crs(4326, 25832, always_xy=True).transform(*wanted.T))
    points = np.array([struct.pack("<BIdd", 1, 1, *point) for point in projected], object)
    fields = [np.array(["Café", "東"], object), np.array([6.5, np.nan])]
    path = tmp_path / f"sites.{written}"
    driver = "LIBKML" if written == "kml" else None
    pyogrio.raw.write(path, points, fields, ["name", "height"], driver=driver, geometry_type="Point", crs="EPSG:25832")
    if ending != written:
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(path := tmp_path / f"sites.{ending}", "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    table = read_sites(path)
    assert (table.geographic, table.name.tolist()) == (True, ["Café", "東"])
    np.testing.assert_allclose(table.ground, wanted, atol=1e-7)
    np.testing.assert_array_equal(table.height_m, [6.5, np.nan])


def test_an_archive_that_unpacks_to_too_much(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**5)
    for content in (gzip.compress(b" " * 10**6), zipped(sites=" " * 10**6)):
        with pytest.raises(isacnet.InputError, match="unpacked size"):
            read(content)
