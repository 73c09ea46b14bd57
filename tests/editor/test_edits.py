import copy
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.common.edits import cut, edit, join
from bridge.editor.differences import changed_keys

TEXT = """\
# The garden

[http]
token = "t"
# allow_edit = false

# Along the gutter
[[output]]
name = "roof"
pixels = 60  # counted twice
sacn = { universe = 1 }  # from the desk

# By the gate
[[output]]
name = "tree"
ddp.offset = 0

# The trunk
[[output.segment]]
map = [
  1,  # top ]
  0,
]
[output.segment.sacn]
universe = 4
# The end
"""
INLINE = """output = [
  { name = "a=b", segment = [{ pixels = 1 }], sacn.universe = 2 },  # first
  { name = '''two
[lines]''' },
]
"odd=key".x = 1"""


@pytest.mark.parametrize(
    ("path", "value", "old", "new"),
    [
        (("output", 0, "pixels"), 90, "= 60", "= 90"),
        (("output", 0, "sacn", "channel"), 4, "{ universe = 1 }", "{ universe = 1, channel = 4 }"),
        (("output", 0, "order"), "GRB", "desk\n", 'desk\norder = "GRB"\n'),
        (("output", 0, "artnet", "universe"), 0, "desk\n", "desk\nartnet = { universe = 0 }\n"),
        (("output", 1, "reverse"), True, "offset = 0\n", "offset = 0\nreverse = true\n"),
        (("output", 1, "segment", 0, "sacn", "channel"), 2, "= 4\n", "= 4\nchannel = 2\n"),
        (("output", 0, "pixels"), None, "pixels = 60  # counted twice\n", ""),
        (("output", 0), None, TEXT[TEXT.index("# Along") : TEXT.index("# By")], ""),
        (("output", 1), None, TEXT[TEXT.index("\n# By") : TEXT.index("# The end")], ""),
        (("output", 0, "segment", 0), {"pixels": 5}, "desk\n", "desk\n\n[[output.segment]]\npixels = 5\n"),
        (("output", 2), {"name": "new"}, "end\n", 'end\n\n[[output]]\nname = "new"\n'),
        (("name",), 'a"\n', "garden\n\n", 'garden\n\nname = "a\\"\\n"\n\n'),
        (("network", "interface"), "eth0", "garden\n\n", 'garden\n\n[network]\ninterface = "eth0"\n\n'),
        (("http", "allow_edit"), True, "false\n", "false\nallow_edit = true\n"),
        (("board",), None, "", ""),
        (("latitude",), 52.5, "garden\n\n", "garden\n\nlatitude = 52.5\n\n"),
        (("control",), {"sacn": {"universe": 9}}, "n\n\n[", "n\n\n[control]\nsacn = { universe = 9 }\n\n["),
        (("schedule", 0), {"from": "dusk"}, "end\n", 'end\n\n[[schedule]]\nfrom = "dusk"\n'),
        (("schedule",), [{"power": True}, {}], "end\n", "end\n\n[[schedule]]\npower = true\n\n[[schedule]]\n"),
        (("output", 0), {"name": "roof", "pixels": 9, "sacn": {"universe": 1}}, "= 60", "= 9"),
        (("output", 2), {"segment": [{"pixels": 1}]}, "end\n", "end\n\n[[output]]\n\n[[output.segment]]\npixels = 1\n"),
    ],
)
def test_an_edit_touches_only_its_own_lines(path, value, old, new):
    assert edit(TEXT, path, value) == TEXT.replace(old, new)


def test_an_inline_list_keeps_the_comments_between_its_items():
    assert "# first" in edit(INLINE, ("output", 0, "segment", 0, "pixels"), 2)


def test_a_schedule_keeps_its_order_and_its_comments_when_an_entry_is_replaced_or_goes():
    text = '# Evenings\n[[schedule]]\nfrom = "dusk"  # or so\n\n# Late\n[[schedule]]\nfrom = "22:00"\n\n[http]\n'
    assert edit(text, ("schedule", 0), {"from": "dawn"}) == text.replace("dusk", "dawn")
    assert edit(text, ("schedule",), [{"from": "dusk"}]) == text.replace('\n# Late\n[[schedule]]\nfrom = "22:00"\n', "")


def test_tables_are_cut_out_with_their_comments_and_the_tables_inside_them():
    head, roof, tree = cut(TEXT, ("output",))
    assert join([head, roof, tree]) == TEXT and head.text.endswith("# allow_edit = false\n")
    assert roof.text.startswith("\n# Along the gutter") and tree.text.endswith("# The end\n")
    apart = cut("[[output]]\n[http]\n[[output.segment]]\n", ("output",))
    assert [piece.text for piece in apart] == ["", "[[output]]\n[[output.segment]]\n", "[http]\n"]


def places(table, path=()):
    """Every place that a form can edit, and whether it holds a table in a list."""
    for key in ("name", "pixels", "sacn", "map", "a b"):
        yield (*path, key), False
    if isinstance(table.get("sacn", {}), dict):
        yield (*path, "sacn", "channel"), False
    key = "segment" if path else "output"
    if len(path) < 4:
        yield (*path, key, len(table.get(key, []))), True
        for index, inner in enumerate(table.get(key, [])):
            yield (*path, key, index), None
            yield from places(inner, (*path, key, index))


def put(table, path, value):
    step = path[0]
    if len(path) > 1:
        put(
            table[step] if isinstance(step, int) else table.setdefault(step, [] if type(path[1]) is int else {}),
            path[1:],
            value,
        )
    elif value is None:
        table.pop(step) if isinstance(step, int) else table.pop(step, None)
    elif isinstance(step, int):
        table.append(value)
    else:
        table[step] = value


def pruned(value):
    """TOML has no way to spell an empty list of tables, or an empty dotted key."""
    if isinstance(value, list):
        return list(map(pruned, value))
    if isinstance(value, dict):
        return {key: inner for key, each in value.items() if (inner := pruned(each)) not in ({}, [])}
    return value


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([TEXT, INLINE, ""]), st.data())
def test_any_run_of_edits_gives_the_table_that_was_meant(text, data):
    values = st.sampled_from([None, 7, 0.5, True, "x\\\"'#\x1b\x7f\u2028é", [1, 2], {"universe": 3}])
    for _ in range(4):
        table = tomllib.loads(text)
        path, is_new_table = data.draw(st.sampled_from(list(places(table))))
        value = {True: {"pixels": 3}, None: None}[is_new_table] if is_new_table is not False else data.draw(values)
        text = edit(text, path, value)
        put(table, path, copy.deepcopy(value))
        assert pruned(tomllib.loads(text)) == pruned(table)


def test_changes_are_told_by_name_when_an_output_goes():
    old = tomllib.loads(TEXT)
    new = tomllib.loads(edit(edit(TEXT, ("output", 0), None), ("output", 0, "ddp", "offset"), 9))
    assert [(each.place, each.key, each.old, each.new) for each in changed_keys(old, new)] == [
        ("", 'output "roof"', "{ pixels = 60, sacn = { universe = 1 } }", None),
        ('output "tree"', "ddp", "{ offset = 0 }", "{ offset = 9 }"),
    ]
