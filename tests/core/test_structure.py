"""The rules of CONTRIBUTING.md on layers, held to the source."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ch_inverse as ch
from ch_inverse.cli.app import COMMANDS
from ch_inverse.io.readers import READERS
from ch_inverse.io.writers import WRITERS

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "ch_inverse"
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}

# A part may import from itself and from the rows above its own.
LAYERS = [
    "errors progress build_cache",
    "grid parallel compiler",
    "frames files functions parameter_block",
    "physics",
    "model spaces io.recording",
    "observation fem",
    "results",
    "io.writers report",
    "series fit",
    "io domain",
    "forward inverse",
    "cli",
]
STAGES = [
    "rows policy monitor solver_record",
    "further_terms spectral",
    "fit_options data",
    "inference interfaces",
    "problem estimates simulation",
    "prepared_runs identifiability camera_record candidates pixel_pattern solution start",
    "objectives kinetics sharp",
    "validation",
    "stages inspection",
    "workflow",
    "observers",
    "identify",
]

# The modules that are imported by name, when they are needed.
REGISTERED = {
    "ch_inverse": ch._HOMES.values(),
    "ch_inverse.io.readers": READERS,
    "ch_inverse.io.writers": WRITERS.values(),
}


def imports(tree, package):
    """Yield what a module imports, inside functions and for annotations too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else base for name in names)


def import_graph():
    graph = {}
    for name, path in FILES.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        found = {*imports(TREES[name], package), *(f"{name}.{x}" for x in REGISTERED.get(name, ()))}
        graph[name] = {other for other in found if other.split(".")[0] == "ch_inverse"}
    graph["ch_inverse.cli.app"] |= {f"ch_inverse.cli.{command}" for command in COMMANDS}
    return graph


GRAPH = import_graph()


def test_imports_exist_and_form_no_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


@pytest.mark.parametrize(("top", "rows"), [("ch_inverse", LAYERS), ("ch_inverse.inverse", STAGES)])
def test_imports_follow_the_order_of_the_layers(top, rows):
    levels = {f"{top}.{part}.": level for level, row in enumerate(rows) for part in row.split()}
    inside = [name for name in FILES if name.startswith(f"{top}.") and "__main__" not in name]
    parts = {name: max((p for p in levels if f"{name}.".startswith(p)), key=len) for name in inside}
    upwards = [
        (name, other)
        for name in inside
        for other in GRAPH[name] & parts.keys()
        if parts[other] != parts[name] and levels[parts[other]] >= levels[parts[name]]
    ]
    assert not upwards


def test_the_inverse_core_opens_no_file_and_draws_nothing():
    core = [name for name in FILES if name.startswith("ch_inverse.inverse.")]
    used = {other.removeprefix("ch_inverse.").split(".")[0] for x in core for other in GRAPH[x]}
    assert "series" in used and not used & {"io", "files", "report", "cli"}


def test_no_code_of_the_fit_looks_into_settings():
    lookups = [
        f"{name}:{node.lineno}"
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if name.startswith("ch_inverse.inverse.")
        and isinstance(node, ast.Subscript | ast.Attribute)
        and ast.unparse(node.value).endswith("settings")
        and not isinstance(getattr(node, "slice", None), ast.Name)  # Copying every entry is fine.
    ]
    assert not lookups


def test_an_optional_term_is_named_only_in_its_file_and_where_users_name_it():
    """Messages and comments may speak of a reaction, but no other code may know of one."""
    public = {"physics.reaction", "physics.registry", "model", "results"}
    public |= {"inverse.identify", "cli.identify"}
    naming = {
        name.removeprefix("ch_inverse.")
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        for _, word in ast.iter_fields(node)
        if isinstance(word, str) and " " not in word and "react" in word.lower()
    }
    assert naming == public


def nodes_of_the_fit():
    """Yield each node of the code in `inverse`, with the name of its module from there on."""
    for name, tree in TREES.items():
        if (inner := name.removeprefix("ch_inverse.inverse.")) != name:
            yield from ((inner, node) for node in ast.walk(tree))


def concrete_link_parameters():
    """Return the names of all classes that derive from `LinkParameters`."""
    classes = [x for tree in TREES.values() for x in ast.walk(tree) if isinstance(x, ast.ClassDef)]
    bases = {x.name: {ast.unparse(base).split("[")[0] for base in x.bases} for x in classes}
    found = set()
    while more := {x for x in bases if bases[x] & {"LinkParameters", *found}} - found:
        found |= more
    return found


def test_selection_and_the_objectives_know_no_particular_fault_of_a_camera():
    faults = concrete_link_parameters()
    assert faults >= {"BlurWidth", "FlatField", "FrameShifts"}
    parts = ("inference.selection", "inference.score_test", "inference.stepwise", "objectives")
    naming = [
        (name, word)
        for name, node in nodes_of_the_fit()
        if name.startswith(parts) and isinstance(node, ast.alias | ast.Attribute)
        if (word := node.name if isinstance(node, ast.alias) else node.attr) in faults
    ]
    assert not naming


def test_only_the_observers_and_identify_read_a_clock():
    timed = {
        name.split(".")[0]
        for name, node in nodes_of_the_fit()
        if (isinstance(node, ast.Import) and "time" in [alias.name for alias in node.names])
        or (isinstance(node, ast.ImportFrom) and node.module == "time" and not node.level)
    }
    assert timed == {"observers", "identify"}


def test_no_property_of_the_fit_is_collective():
    """A rank that merely looked at one would wait for the others for ever."""
    collective = [
        f"{name}.{node.name}"
        for name, node in nodes_of_the_fit()
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(x).endswith("property") for x in node.decorator_list)
        and "Collective" in (ast.get_docstring(node) or "")
    ]
    assert not collective


@pytest.mark.parametrize("path", sorted((ROOT / "demos").glob("*.py")), ids=lambda path: path.name)
def test_demos_use_public_names_only(path):
    tree = ast.parse(path.read_text("utf-8"))
    assert not [name for name in imports(tree, None) if name.startswith("ch_inverse.")]
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    assert {node.attr for node in attributes if ast.unparse(node.value) == "ch"} <= {*ch.__all__}
