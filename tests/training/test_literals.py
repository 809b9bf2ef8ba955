import math
import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt.training.settings import config, config_files, literals, tagged
from gcmc_opt.training.settings.tasks import Task

SCALARS = st.booleans() | st.integers(-(2**70), 2**70) | st.floats(allow_nan=False) | st.text()
KEYS = st.sampled_from(["$none", "$tuple", "$pairs", "a", 1, None, (1, 2)])
PYTHON = st.recursive(
    SCALARS | st.none(),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(KEYS, inner),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        *[("9.", 9.0), (".5", 0.5), ("-.5e1", -5.0), ("1_000", 1000), ("+3", 3), ("0x10", 16)],
        *[("−9.81", -9.81), ("-inf", -math.inf), ("TRUE", True), ("false", False), ("None", None)],
        *[
            ("(4, 4)", (4, 4)),
            ("4,4", (4, 4)),
            ("4,", (4,)),
            ("[true, None, 1.]", [True, None, 1.0]),
        ],
        *[("{a = 1}", {"a": 1}), ("{'a': (1,)}", {"a": (1,)}), ("{1: 2}", {1: 2})],
        *[("'no'", "no"), ('"9"', "9"), ("“None”", "None"), (r"'C:\temp'", r"C:\temp")],
    ],
)
def test_spellings(typed, value):
    assert repr(literals.literal(typed)) == repr(value)


@pytest.mark.parametrize(
    "typed",
    [
        "4x4",
        "no",
        "none",
        "",
        "a b",
        "2020-01-01",
        "1+2",
        "007",
        "1#2",
        "#fff",
        "a,b",
        "1]#",
        "x=1",
    ],
)
def test_anything_else_is_a_word(typed):
    assert (literals.literal(typed), type(literals.literal(typed))) == (typed, literals.Word)


def test_no_code_is_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    assert literals.literal(code) == code
    with pytest.raises(ValueError, match="cannot read"):
        literals.literal(f"[{code}]")
    assert not list(tmp_path.iterdir())


@given(PYTHON.filter(lambda value: "\\" not in repr(value)))  # in '', TOML's reading comes first
def test_what_python_prints_reads_back(value):
    assert repr(literals.literal(repr(value))) == repr(value)


@given(st.text("[](){}'\",:=.#\\\n -+e19aN"))
def test_any_text_is_read_or_refused(typed):
    try:
        literals.literal(typed)
    except ValueError as error:
        assert "cannot read" in str(error) or "limit" in str(error)


@given(PYTHON)
def test_every_value_survives_toml(value):
    stored = tomli_w.dumps({"x": tagged.encode(value)})
    assert tagged.decode(tomllib.loads(stored)["x"]) == value


def test_separators_within_brackets_and_quotes_stay():
    typed = "gcmc:bounds=(-1, 1):a={'b': 1}, cma:c='x,y'"
    first, second = literals.items(typed)
    assert second == "cma:c='x,y'"
    assert literals.split(first, ":") == ["gcmc", "bounds=(-1, 1)", "a={'b': 1}"]


@pytest.mark.parametrize(
    ("typed", "value"), [("no", False), ("OFF", False), ("Yes", True), ("'no'", "no"), ("0", 0)]
)
@pytest.mark.parametrize("env", ["FrozenLake-v1", "FrozenLake", "gymnasium:FrozenLake-v1"])
def test_a_word_is_a_bool_only_where_the_default_is_one(env, typed, value):
    task = Task(env, literals.assignments([f"is_slippery={typed}", "map_name=no"]))
    assert repr(task.arguments) == repr({"is_slippery": value, "map_name": "no"})


def test_options_take_words_too():
    options = literals.assignments(["model=off", "curvature=no", "coupling=no"])
    fitted = config.Config(options=options).options
    assert fitted == {"model": False, "curvature": False, "coupling": "no"}
    cma = config.Config(optimizer="cma", options=literals.assignments(["CMA_active=no"]))
    assert cma.options == {"CMA_active": False}


def test_what_format_1_stored_keeps_its_meaning(tmp_path):
    path = tmp_path / "config.toml"
    path.write_text(
        'format = 1\nenv = "FrozenLake-v1"\n[env_args]\n'
        'is_slippery = "no"\nx = "None"\ny = {"$none" = true}\n'
    )
    for _ in range(2):
        settings = config.Config(**config.read(path))
        assert settings.task.arguments == {"is_slippery": "no", "x": "None", "y": {"$none": True}}
        assert not settings.aids
        config_files.write(settings, path)
