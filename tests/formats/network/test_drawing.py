from itertools import combinations, pairwise

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from rtchan.cli.drawing import LiveState, draw_network
from rtchan.formats.network.files import load_network, network_from_document, parse_network
from rtchan.formats.network.layout import lay_out
from rtchan.model.network import Network


def on_map(**places):
    switches = {
        name: {"latitude": north, "longitude": east} for name, (north, east) in places.items()
    }
    return lay_out(network_from_document({"switches": switches, "hosts": [], "links": []}))


@pytest.mark.parametrize(
    "name", ["line:1", "line:4", "ring:7", "torus:3x4", "torus:5x5", "fattree:4", "dumbbell"]
)
def test_no_node_hides_another(name):
    network = load_network(name)
    layout = lay_out(network)
    assert layout.keys() == {*network.switches, *network.hosts}
    assert min(abs(a - b) for a, b in combinations(layout.values(), 2)) > 0.25


def test_a_network_that_is_not_discovered_yet():
    assert lay_out(Network("empty", {}, {}, ())) == {}


def test_a_mesh_reads_like_a_page():
    layout = lay_out(load_network("mesh:3x4"))
    places = [layout[f"s{number}"] - layout["s1"] for number in range(1, 13)]
    expected = [(column, -row) for row in range(3) for column in range(4)]
    assert [(round(at.real), round(at.imag)) for at in places] == expected


def test_a_fat_tree_is_in_layers():
    layout = lay_out(load_network("fattree:4"))
    heights = [{at.imag for name, at in layout.items() if name[0] == kind} for kind in "heac"]
    assert [len(each) for each in heights] == [1] * 4
    assert sorted(heights, key=min) == heights


def test_a_map_has_north_up_and_crosses_the_date_line():
    layout = on_map(tokyo=(36, 140), sydney=(-34, 151), seattle=(48, -122), tacoma=(48, -122))
    assert layout["tokyo"].real < layout["sydney"].real < layout["seattle"].real
    assert layout["sydney"].imag < layout["tokyo"].imag < layout["seattle"].imag
    assert abs(layout["seattle"] - layout["tacoma"]) > 0.4


def test_a_large_network_keeps_its_shape():
    layout = lay_out(load_network("ring:1200"))
    assert abs(layout["s1"] - layout["s601"]) > 200 * abs(layout["s1"] - layout["s2"])


def test_only_a_route_is_drawn_in_its_colour(tmp_path):
    def orange(route):
        draw_network(load_network("ring:3"), tmp_path / "a.png", route)
        pixels = imread(tmp_path / "a.png")
        return ((pixels[..., 0] > 0.7) & (pixels[..., 2] < 0.1)).sum()

    assert 0 == orange(None) < orange({("h1", 1): ""}) < orange({("h1", 1): "", ("s1", 2): "1ms"})


def test_odd_names_parallel_links_and_separate_parts(tmp_path):
    text = r"{switches: ['$\a$', <b>, 東京], hosts: [], links: [['$\a$', <b>], ['$\a$', <b>]]}"
    draw_network(parse_network(text), tmp_path / "a.svg")
    assert "<b>" not in (tmp_path / "a.svg").read_text()


def test_a_route_on_a_crowded_map_can_be_read_and_a_cut_link_is_crossed(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure))
    network = load_network("line:5")
    places = {f"s{n}": complex(0.1 * n) for n in range(1, 5)} | {"s5": 9 + 4j}
    places |= {f"h{name[1]}": at + 0.1j for name, at in places.items()}
    ports = {(port.node, port.peer): port.id for port in network.ports.values()}
    names = ["h1", "s1", "s2", "s3", "s4", "h4"]
    route = {ports[hop]: f"{n}ms" for n, hop in enumerate(pairwise(names))}
    state = LiveState(places, down={ports["s4", "s5"], ports["s5", "s4"]})
    draw_network(network, tmp_path / "a.png", route, state=state)

    [figure] = figures
    figure.draw_without_rendering()
    [axes] = figure.axes
    texts = [text for text in axes.texts if text.get_text() in {*names, *route.values()}]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) == 11
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    [cut] = [line for line in axes.lines if line.get_marker() == "X"]
    assert (cut.get_xdata()[0], cut.get_xdata()[-1]) == (0.4, 9)
