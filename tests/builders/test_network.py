"""`dode network` on a small town, drawn here in each format.

             5                 1 to 4 is Main Street, and 5 to 6 Cross Street.
             |                 2-7-8-3 is a one-way loop, and 3-9 a service road.
1 ---------- 2 --- 3 ---- 4    From the west, there is no left turn at 2.
             |\\   /|
             6 7-8 9
"""

import gzip
import json
import re
import shlex
import sys
import xml.etree.ElementTree as ET
import zipfile
from itertools import pairwise

import numpy as np
import osmium
import pyogrio
import pyproj
import pytest
import shapely

from benchmarks.sumo_programs import run_sumo
from dode_dask import Settings, load_study
from dode_dask.cli import main
from dode_dask.core.paths import find_paths
from dode_dask.formats.maps import osm_tags

from ..formats.downloads import MONDAY, save, table
from .test_match import degrees

PLACES = {1: (-900, 0), 2: (0, 0), 3: (400, 0), 4: (900, 0), 5: (0, 900), 6: (0, -900)}
PLACES |= {7: (100, -200), 8: (300, -200), 9: (400, -500)}
WAYS = {
    10: ([1, 2], "highway=primary,name=Main Street,maxspeed=30 mph,lanes=4"),
    11: ([2, 3, 4], "highway=primary,name=Main Street"),
    12: ([5, 2], "highway=residential,name=@Cross Street"),
    13: ([2, 6], "highway=residential"),
    14: ([3, 8, 7, 2], "highway=tertiary,oneway=-1"),
    15: ([3, 9], "highway=service"),
    16: ([1, 5], "highway=footway"),
    17: ([4, 5], "highway=residential,motor_vehicle=no"),
}
NO_LEFT = ("no_left_turn", [("from", "way", 10), ("via", "node", 2), ("to", "way", 12)])


def osm(path, ways=WAYS, rules=(NO_LEFT,), sign=1, barrier=None):
    """Ways come before their nodes, as from Overpass. With `sign` -1 the nodes are an editor's."""
    root = ET.Element("osm", version="0.6")
    for way, (nodes, tags) in ways.items():
        element = ET.SubElement(root, "way", id=str(way))
        element.extend(ET.Element("nd", ref=str(sign * node)) for node in nodes)
        element.extend(
            ET.Element("tag", k=k, v=v) for k, v in (t.split("=") for t in tags.split(","))
        )
    for node, place in reversed(PLACES.items()):
        lon, lat = (f"{value:.7f}" for value in degrees(*place))
        element = ET.SubElement(root, "node", id=str(sign * node), lon=lon, lat=lat)
        if node == barrier:
            ET.SubElement(element, "tag", k="barrier", v="bollard")
    for number, (rule, members) in enumerate(rules, 70):
        element = ET.SubElement(root, "relation", id=str(number))
        for role, kind, ref in members:
            ref *= sign if kind == "node" else 1
            ET.SubElement(element, "member", role=role, type=kind, ref=str(ref))
        ET.SubElement(element, "tag", k="type", v="restriction")
        ET.SubElement(element, "tag", k="restriction", v=rule)
    ET.ElementTree(root).write(path)
    return path


@pytest.fixture
def town(tmp_path):
    return osm(tmp_path / "town.osm")


def build(source, *options):
    out = source.parent / "study"
    assert main(["network", str(source), "--out", str(out), *map(str, options)]) == 0
    return load_study(out).network


def refusal(capsys, source, *options):
    out = source.parent / "nothing"
    assert main(["network", str(source), "--out", str(out), *map(str, options)]) == 2
    assert not out.exists()
    return capsys.readouterr().err


def bans(network):
    return {tuple(network.link_ids[turn]) for turn in network.banned_turns}


def zone_nodes(network):
    return {
        zone: network.node_ids[network.node_zone == at].tolist()
        for at, zone in enumerate(network.zone_ids)
    }


def routes(network):
    paths = find_paths(network, Settings())
    links = np.split(network.link_ids[paths.arcs], paths.arc_start[1:-1])
    ends = (network.zone_ids[zone[paths.pair]] for zone in (paths.origin, paths.destination))
    return [(*pair, list(ids)) for *pair, ids in zip(*ends, links, strict=True)]


@pytest.mark.parametrize("form", ["xml", "gz", "pbf", "editor"])
def test_osm_keeps_ids_shapes_names_and_bans(tmp_path, form):
    source = osm(tmp_path / "town.osm", sign=-1 if form == "editor" else 1)
    if form == "gz":
        source.write_bytes(gzip.compress(source.read_bytes()))
    elif form == "pbf":
        with osmium.SimpleWriter(source := tmp_path / "town.pbf") as writer:
            for item in osmium.FileProcessor(tmp_path / "town.osm"):
                writer.add(item)
    network = build(source)
    arc = {link: at for at, link in enumerate(network.link_ids)}
    two_way = ["10{}0", "11{}0", "11{}1", "12{}0", "13{}0"]
    assert set(arc) == {"14b0", *(link.format(way) for link in two_way for way in "fb")}
    assert bans(network) == {("10f0", "12b0")}
    assert network.length[arc["14b0"]] == pytest.approx(0.2 + 2 * 0.2236, rel=0.003)
    assert network.shapes[arc["14b0"]][1] == pytest.approx(degrees(*PLACES[7]), abs=1e-7)
    assert network.free_speed[[arc["10b0"], arc["13f0"]]] == pytest.approx([48.28, 30])
    assert network.lanes[arc["10b0"]] == 2
    assert network.link_names[arc["12f0"]] == "@Cross Street"
    assert "'@Cross Street" in table(tmp_path / "study", "link").name.tolist()
    assert sorted(abs(network.zone_ids)) == [1, 4, 5, 6]
    assert {"Main Street (west)", "Main Street (east)"} < set(network.zone_names)


def test_only_turns_bollards_and_restrictions_that_cannot_be_kept(tmp_path, capsys):
    rules = [
        ("only_straight_on", [("from", "way", 12), ("via", "node", 2), ("to", "way", 13)]),
        ("no_u_turn", [("from", "way", 11), ("via", "node", 3), ("to", "way", 11)]),
        ("no_left_turn", [("from", "way", 10), ("via", "way", 14), ("to", "way", 11)]),
    ]
    assert bans(build(osm(tmp_path / "town.osm", rules=rules, barrier=7))) == {
        *(("12f0", link) for link in ("10b0", "11f0", "12b0", "14b2")),
        ("11f0", "11b0"),
        ("11b1", "11f1"),
    }
    assert "more than one junction are not applied: relation 72" in capsys.readouterr().out
    network = load_study(tmp_path / "study").network
    assert network.node_ids[network.centroid].tolist() == [7]


@pytest.mark.parametrize(
    ("tags", "ways"),
    [
        ({"highway": "motorway"}, "f"),
        ({"highway": "motorway_link", "oneway": "no"}, "fb"),
        ({"highway": "primary", "junction": "roundabout"}, "f"),
        ({"highway": "primary", "access": "no", "motorcar": "yes"}, "fb"),
        ({"highway": "primary", "motor_vehicle:forward": "no"}, "b"),
        ({"highway": "primary", "access": "private"}, ""),
    ],
)
def test_which_way_a_car_may_drive(tags, ways):
    assert "".join(way[0] for way in osm_tags.directions(tags)) == ways


def test_the_next_steps_are_commands_in_the_order_that_works(town, capsys):
    out = str(town.parent / "my town")
    assert main(["network", str(town), "--out", out]) == 0
    steps = [shlex.split(line)[:3] for line in capsys.readouterr().out.splitlines()[-3:]]
    assert steps == [["dode", command, out] for command in ("match", "check", "run")]


def test_road_classes_and_a_box(town):
    assert "15f0" in build(town, "--roads", "primary,service").link_ids
    network = build(town, "--bbox", *degrees(-1000, -1000), *degrees(350, 100))
    assert set(network.link_ids) == {"10f0", "10b0", "13f0", "13b0", "14b1"}
    assert network.zone_ids.tolist() == [1, 2, 6, 8]  # roads run out of the box from 2 and 8


def test_a_dual_carriageway_is_one_zone_and_a_ramp_ends_at_a_left_out_road(tmp_path, monkeypatch):
    for node, place in {20: (-900, 30), 21: (900, 30)}.items():
        monkeypatch.setitem(PLACES, node, place)
    ways = {1: ([1, 2, 3, 4], "highway=motorway"), 2: ([21, 20], "highway=motorway")}
    ways |= {3: ([2, 7, 8, 3], "highway=motorway_link"), 4: ([7, 6], "highway=secondary")}
    network = build(osm(tmp_path / "town.osm", ways, ()), "--roads", "motorway")
    assert zone_nodes(network) == {1: [1, 20], 7: [7], 21: [4, 21]}


SQUARES = {"W": (-950, -300, 200, 300), "E": (200, -300, 950, 300), "Lake": (2000, 0, 2100, 100)}


def polygons(path, squares=SQUARES, crs=4326):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    boxes = [
        shapely.box(*project(*degrees(*b[:2])), *project(*degrees(*b[2:])))
        for b in squares.values()
    ]
    fields = [np.array(list(squares), object), np.array([f"{z}öping" for z in squares], object)]
    options = {"geometry_type": "Polygon", "crs": f"EPSG:{crs}"}
    pyogrio.raw.write(path, shapely.to_wkb(boxes), fields, ["TAZ", "Name"], **options)
    return path


@pytest.mark.parametrize(
    ("name", "crs"), [("z.geojson", 4326), ("z.geojson", 3857), ("z.gpkg", 32610), ("z.shp", 2226)]
)
def test_zones_from_polygons(town, capsys, name, crs):
    zones = polygons(town.with_name(name), crs=crs)
    network = build(town, "--zones", zones)
    assert zone_nodes(network) == {"5": [5], "6": [6], "E": [3, 4], "W": [1, 2]}
    assert network.zone_names[-1] == "Wöping"
    said = capsys.readouterr()
    assert "2 external zones added" in said.out
    assert "zone Lake (Lakeöping): has no road" in said.err
    if name == "z.shp":
        with zipfile.ZipFile(packed := town.with_name("z.zip"), "w") as archive:
            for part in set(town.parent.glob("z.*")) - {packed}:
                archive.write(part, f"zones/{part.name}")
        assert "Eöping" in build(town, "--zones", packed, "--zone-id", "name").zone_ids


def test_a_disconnected_zone_is_named(tmp_path, capsys):
    ways = {key: WAYS[key] for key in (10, 11)} | {18: ([6, 9], "highway=primary")}
    zones = polygons(tmp_path / "z.geojson", SQUARES | {"Isle": (-50, -950, 450, -450)})
    assert list(build(osm(tmp_path / "t.osm", ways), "--zones", zones).zone_ids) == ["E", "W"]
    assert "zone Isle (Isleöping): is disconnected" in capsys.readouterr().err


def test_refusals_name_the_cause(town, capsys):
    def file(name, content):
        (path := town.with_name(name)).write_text(content)
        return path

    assert "box holds no road" in refusal(capsys, town, "--bbox", 38, -89, 39, -88)
    assert "is no box" in refusal(capsys, town, "--bbox", 5, 5, 4, 6)
    assert "those it has: primary, residential" in refusal(capsys, town, "--roads", "motorway")
    assert "choose from motorway" in refusal(capsys, town, "--roads", "footway")
    assert "is no road network; give" in refusal(capsys, file("a.csv", "a,b\n1,2\n"))
    assert "root <routes>" in refusal(capsys, file("a.xml", "<routes/>"))
    assert "is damaged" in refusal(capsys, file("cut.osm", town.read_text()[:900]))
    assert "no sound SUMO network" in refusal(capsys, file("a.net.xml", "<net><edge/></net>"))
    assert "no such file" in refusal(capsys, town.with_name("absent.pbf"))
    assert "a.net.xml, cut.osm, town.osm; name one" in refusal(capsys, town.parent)
    far = polygons(town.with_name("far.geojson"), {"Lake": SQUARES["Lake"]})
    assert "no polygon holds a node" in refusal(capsys, town, "--zones", far)
    assert "one of TAZ, Name" in refusal(capsys, town, "--zones", far, "--zone-id", "code")
    assert "is not GeoJSON" in refusal(capsys, town, "--zones", file("z.json", "[1]"))
    point = json.dumps({"type": "Feature", "geometry": {"type": "Point", "coordinates": [0, 0]}})
    assert "no polygons" in refusal(capsys, town, "--zones", file("z.json", point))


@pytest.mark.parametrize("root", ["osm", "net", "tazs"])
def test_no_xml_expands_an_entity(town, capsys, root):
    (path := town.with_name("bad.xml")).write_text(
        f'<!DOCTYPE a [<!ENTITY e "1">]><{root} a="&e;"/>'
    )
    assert "DOCTYPE" in refusal(capsys, *([town, "--zones", path] if root == "tazs" else [path]))


def test_gdal_is_not_sent_to_another_file(town, capsys):
    real = polygons(town.with_name("z.geojson"))
    layer = f'<OGRVRTLayer name="z"><SrcDataSource>{real}</SrcDataSource></OGRVRTLayer>'
    (pointer := town.with_name("z.gpkg")).write_text(
        f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    )
    assert "holds no <taz>" in refusal(capsys, town, "--zones", pointer)


def test_a_missing_library_names_its_extra(town, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    assert "dode-dask[maps]" in refusal(capsys, town)


def test_an_edited_study_is_not_overwritten(town, capsys):
    build(town)
    (nodes := town.parent / "study/node.csv").write_text(edited := nodes.read_text() + "\n")
    assert main(["network", str(town), "--out", str(nodes.parent)]) == 2
    assert "already holds node.csv" in capsys.readouterr().err
    assert nodes.read_text() == edited


@pytest.fixture
def sumo_town(town):
    """The same town as netconvert reads it, in a folder of its own."""
    root = ET.parse(town).getroot()
    root[:] = sorted(
        root, key=lambda item: (item.tag != "node", item.tag != "way", int(item.get("id")))
    )
    ET.ElementTree(root).write(town)
    (folder := town.with_name("sumo")).mkdir()
    run_sumo("netconvert", folder, "--osm-files", town, "--output.street-names", "-o", "net.xml")
    return folder


def test_sumo_keeps_ids_places_and_connections(sumo_town, capsys):
    network = build(sumo_town / "net.xml")
    assert re.search(r"Left out \d edges closed to cars", capsys.readouterr().out)
    west = network.link_ids.tolist().index("10")
    assert network.shapes[west][0] == pytest.approx(degrees(*PLACES[1]), abs=1e-6)
    assert (network.link_names[west], network.facility[west]) == ("Main Street", "primary")
    assert (network.free_speed[west], network.lanes[west]) == pytest.approx((48.28, 2), abs=0.02)
    assert network.capacity[west] == 3800
    assert load_study(sumo_town / "study").settings.capacity_limits
    assert ("10", "-12") in bans(network)
    assert ("10", "13") not in bans(network)


def test_a_folder_gives_its_tazs_and_counts(sumo_town, capsys):
    tazs = [
        '<taz id="west" name="Mill"><tazSource id="10"/><tazSink id="-10"/></taz>',
        '<taz id="loop" edges="-14 gone"/>',
        '<taz id="east"><tazSink id="11#1"/><tazSource id="-11#1" weight="0"/></taz>',
    ]
    save(sumo_town / "zones.xml", ["<tazs>", *tazs, "</tazs>"])
    save(sumo_town / "counts.csv", ["link_id,time,count", f"10,{MONDAY},5"])
    network = build(sumo_town)
    assert "left out: gone" in capsys.readouterr().out
    assert table(sumo_town.parent / "study", "counts")["count"].tolist() == ["5"]
    found = [(o, d, [link for link in links if " " not in link]) for o, d, links in routes(network)]
    assert {(o, d) for o, d, _ in found} >= {("west", "loop"), ("west", "east"), ("loop", "east")}
    for origin, destination, links in found:
        assert links[0] == {"west": "10", "loop": "-14"}[origin]
        assert links[-1] == {"west": "-10", "loop": "-14", "east": "11#1"}[destination]
        assert not set(pairwise(links)) & bans(network)


TNTP = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>
~ init term capacity length time ;
\t1\t3\t9000\t5280\t1.5\t0.15\t4 ;
 3 2 4000 2640 0.5 0.15 4;
\t2\t3\t4000\t0\t2\t0.15\t4\t;
"""


def test_tntp_keeps_times_zones_and_trips(tmp_path, capsys):
    (source := tmp_path / "Town_net.tntp").write_text(TNTP)
    save(tmp_path / "Town_node.tntp", ["Node X Y ;", "1 0 0 ;", "2 9 0 ;", "3 5 1 ;"])
    save(tmp_path / "Town_trips.tntp", ["<NUMBER OF ZONES> 2", "Origin 1", " 1 : 0.0; 2 : 1.5e2;"])
    network = build(tmp_path / source.name)
    assert 60 * network.length / network.free_speed == pytest.approx([1.5, 0.5, 2])
    assert network.length[0] == pytest.approx(1.609344)
    assert network.capacity.tolist() == [9000, 4000, 4000]
    assert (network.centroid.tolist(), network.x.tolist()) == ([True, True, False], [0, 9, 5])
    assert load_study(tmp_path / "study").prior["trips"].sum() == 150
    source.write_text(TNTP.rpartition("\t2\t3")[0])
    assert "its header says 3" in refusal(capsys, source)
    source.write_text(TNTP.replace("2640", "far"))
    assert "see 3 2 4000 far" in refusal(capsys, source)


@pytest.mark.parametrize(
    ("folder", "links", "zones"),
    [("tntp", 76, 24), ("sumo/san_jose_corridor", 68, 7), ("sumo/san_jose_junction", 152, 9)],
)
def test_published_networks(shared_data, tmp_path, folder, links, zones):
    assert main(["network", str(shared_data / "formats" / folder), "--out", str(tmp_path)]) == 0
    network = load_study(tmp_path).network
    assert (len(network.link_ids), len(network.zone_ids)) == (links, zones)
