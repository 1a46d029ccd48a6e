"""Case files as people save them, and refusals that name the key, the line and the remedy."""

import codecs
import tomllib

import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bucklex
from bucklex.case.overrides import parse_setting
from bucklex.case.reader import case_tables
from bucklex.case.writer import toml_text
from cases import column, two_stages

CLEAN = """title = "Stütze"

[mesh]
size = [2.0, 1.0]
cells = [480, 240]

[material]
young = 210.0
poisson = 0.3

[[support]]
where = { x = 0 }
fix = ["x", "y"]

[[load]]
where = { x = 2, y = [0.4, 0.6] }
force = [-1.5, 0]

[design]
initial = "new runs/table.npy"

[[optimize]]
objective = "volume"
max_compliance_ratio = 2.5
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "new runs").mkdir()
    (tmp_path / "new runs/table.npy").touch()

    def read_content(content, *settings):
        path = tmp_path / "case.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bucklex.load_case(path, dict(map(parse_setting, settings)))

    return read_content


SAME = {
    "UTF-8 with a BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "a comment in Windows-1252": "# 20 °C\n".encode("cp1252") + CLEAN.encode(),
    "a comment in Shift-JIS": "# 表示\n".encode("shift_jis") + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "backslash": CLEAN.replace("runs/", "runs\\"),
    "escaped backslash": CLEAN.replace("runs/", "runs\\\\"),
    "literal backslash": CLEAN.replace('"new runs/table.npy"', "'.\\new runs\\table.npy'"),
    "letter case": "title" + CLEAN[5:17] + CLEAN[17:].upper(),
    "whole for real": CLEAN.replace("210.0", "210"),
    "real for whole": CLEAN.replace("480", "480.0"),
    "quoted numbers": CLEAN.replace("480", '"480.0"')
    .replace("0.3", '" 3e-1"')
    .replace("= 0 ", '= "0"'),
    "single tables": CLEAN.replace("[[", "[").replace("]]", "]"),
}


def test_a_backslash_in_the_path_of_a_unit_cell_is_no_escape(read, tmp_path):
    case = read(CLEAN.replace("young = 210.0\npoisson = 0.3", 'cell = "new runs\\table.npy"'))
    assert case.material.cell == tmp_path / "new runs/table.npy"


@pytest.mark.quick
@pytest.mark.parametrize("name", SAME)
def test_a_variant_gives_the_clean_case(read, name):
    assert read(SAME[name]) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.3", "0,3", "line 9.*decimal point"),
        ("0.3", '"0,3"', "line 9: material.poisson.*decimal point"),
        ("0.3", ".3", "line 9.*both sides"),
        ("[2.0, 1.0]", "[2,0, 1,0]", "line 4: mesh.size.*decimal point"),
        ("-1.5", "-0,001", "line 17.*decimal point"),
        ("-1.5", "-1 kN", "line 17.*Leave out the unit"),
        ("210.0", "210 GPa", "line 8.*Leave out the unit"),
        ("210.0", '"210 GPa"', "line 8: material.young.*Leave out any unit"),
        ('"volume"', "\u201cvolume\u201d", "line 23.*curly quotes"),
        ('"volume"', "volume", "line 23.*double quotes"),
        ("-1.5", "\u22121.5", "line 17.*plain minus"),
        ("poisson", "poison", "line 9: material.poison: unknown key. Did you mean poisson"),
        ("[material]", "[materials]", "line 7.*Did you mean material"),
        ("x = 0", "X = 0, x = 1", "line 12.*twice"),
        ("0.3", "0.5", "line 9: material.poisson: must be less than 0.5"),
        ("210.0", "true", "material.young: must be a number"),
        ("210.0", "nan", "material.young: must be a finite number"),
        ("480", "480.5", r"mesh.cells\[1\]: must be a whole number"),
        ("[480, 240]", "[4, 2, 2]", "size and cells must have the same length"),
        ("young = 210.0", "", "line 7: material.young: is missing"),
        ("[0.4, 0.6]", "[0.6, 0.4]", r"line 16: load\[1\].where.y.*\[0.4, 0.6\]"),
        (
            '"volume"',
            '"cost"',
            "objective: must be 'compliance', 'volume', 'mass', 'buckling' or 'ultimate'",
        ),
        ("max_compliance_ratio = 2.5", "max_volume = 0.5", "needs a limit on something else"),
        ("2.5", "2.5\nmax_volume = 25", r"line 25: optimize\[1\].max_volume: must be less"),
        ("2.5", "2.5\nbeta = { start = 2, end = 8 }", "beta: say how it rises"),
        ("force = [-1.5, 0]", "", "exactly one of force, traction, pressure, moment"),
        ("[design]", "[buckling]\nmodes = 5000\n[design]", "buckling.modes.*1000"),
        ("title", "format = 3\ntitle", "later bucklex"),
        ("new runs/", "C:\\runs\\", "Windows drive"),
    ],
)
def test_a_refusal_names_the_cause(read, old, new, message):
    with pytest.raises(bucklex.InputError, match=f"case.toml.*{message}"):
        read(CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\x81\x8d\xff", "not UTF-8"), (b"#" * 5_000_001, "at most 5 MB")],
    ids=["binary", "large"],
)
def test_a_file_that_is_no_case_is_refused(read, content, message):
    with pytest.raises(bucklex.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("ü", "u").encode("utf-16-le"),
        CLEAN.encode("cp1252"),
    ],
    ids=["UTF-16 without a BOM", "Windows-1252"],
)
def test_another_encoding_is_refused_with_its_remedy(read, content):
    with pytest.raises(bucklex.InputError, match=r"case\.toml, line 1.*Save the case as UTF-8"):
        read(content)


def test_a_title_that_looks_like_a_path_stays_as_it_is(read):
    title = 'file = "a\\b", no\u00a0more'
    assert read(CLEAN.replace('"Stütze"', f"'{title}'")).title == title


@pytest.mark.parametrize("version", ["", "format = 1\n"])
def test_a_key_that_format_2_dropped_is_ignored_with_a_warning(read, log, version):
    case = read(version + CLEAN.replace("[mesh]", "[mesh]\ncurved = false"))
    assert case.mesh == read(CLEAN).mesh and "curved = false is ignored" in log.text


def test_settings_reach_one_entry_or_all(read):
    two = CLEAN + '[[optimize]]\nobjective = "compliance"\nmax_volume = 0.5\n'
    changes = (
        "optimize.iterations=7",
        "optimize[2].optimizer=OC",
        "Mesh.Cells.2=9",
        "buckling.modes=3",
    )
    case = read(two, *changes)
    assert [(stage.iterations, stage.optimizer) for stage in case.optimize] == [
        (7, "mma"),
        (7, "oc"),
    ]
    assert (case.mesh.cells, case.buckling.modes) == ((480, 9), 3)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mesh.cells", "KEY=VALUE"),
        ("optimize.0.move=0.1", "numbered from 1 to 1"),
        ("material.young.x=1", "plain value"),
        ("material.yung=1", "--set material.yung.*Did you mean young"),
    ],
)
def test_a_bad_setting_is_refused(read, setting, message):
    with pytest.raises(bucklex.InputError, match=message):
        read(CLEAN, setting)


def test_a_case_built_in_code_is_checked_too():
    with pytest.raises(bucklex.InputError, match="there is no load"):
        bucklex.Case(**column(load=[]))


VALUES = st.recursive(
    st.one_of(
        st.booleans(),
        st.integers(),
        st.floats(),
        st.dates(),
        st.text(max_size=6),
        st.sampled_from(["x", "solid", "1e3", "3", 0.5, 2, 10**400]),
    ),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["x", "start", "center", "radius", "where"]), inner)
    ),
    max_leaves=5,
)
MANY = settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def assert_valid_or_cleanly_refused(read, content):
    try:
        case = read(content)
    except bucklex.InputError as error:
        assert "case.toml" in str(error)
    else:
        assert read(toml_text(case_tables(case))) == case


@MANY
@given(st.data())
def test_any_value_anywhere_is_valid_or_cleanly_refused(read, data):
    full = column(optimize=two_stages(), design={"initial": 0.5}, probe=[{"name": "a", "where": 1}])
    tables = case_tables(bucklex.Case(**full))
    entries = list(slots(tables))
    node, key = entries[data.draw(st.integers(0, len(entries) - 1))]
    node[key] = data.draw(VALUES)
    assert_valid_or_cleanly_refused(read, tomli_w.dumps(tables))


@MANY
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.binary(max_size=3) | st.text(max_size=3).map(str.encode),
)
def test_any_damage_to_the_text_is_valid_or_cleanly_refused(read, start, cut, inserted):
    raw = CLEAN.encode()
    assert_valid_or_cleanly_refused(read, raw[:start] + inserted + raw[start + cut :])


def test_a_title_stays_text_in_the_written_case():
    title = 'a "b" \\n\n[mesh]\nfile = "c\\d"'
    tables = case_tables(bucklex.Case(**column(title=title + "\x1b", optimize=two_stages())))
    assert tomllib.loads(toml_text(tables)) == tables


def test_a_cylinder_is_written_with_the_keys_that_it_was_given():
    cylinder = {"from": [0, 0, 0], "to": [0, 0, 1], "radius": 2}
    tables = case_tables(bucklex.Case(**column(support={"where": {"cylinder": cylinder}})))
    assert tables["support"][0]["where"] == [{"cylinder": cylinder}]
