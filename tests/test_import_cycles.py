"""No modules import each other in a cycle, not even inside a function or for type checking."""

import grimp
import networkx as nx


def cycles(package):
    """Each group of modules in which every one imports the others, directly or not."""
    imports = grimp.build_graph(package, cache_dir=None)
    graph = nx.DiGraph(
        (module, imported)
        for module in imports.modules
        for imported in imports.find_modules_directly_imported_by(module)
    )
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_rtchan_has_no_import_cycle():
    assert cycles("rtchan") == []


def test_a_cycle_is_found_wherever_its_imports_stand(tmp_path, monkeypatch):
    (tmp_path / "looped").mkdir()
    for name, text in {
        "__init__": "",
        "a": "from looped import b",
        "b": "def late():\n    import looped.c",
        "c": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from looped import a",
        "outside": "from looped import a",
    }.items():
        (tmp_path / "looped" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert cycles("looped") == [["looped.a", "looped.b", "looped.c"]]
