import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt.training.outputs import progress

PLAIN = "generation,steps,mean_return\n1,1500,-0.25\n2,12000,1234.5\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "progress.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = progress.read(path, ["steps", "mean_return"])
        return table["steps"].tolist(), table["mean_return"].tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Résultats\n\n" + GERMAN).encode("cp1252"),
        "sep=;\n" + GERMAN.replace("\n", "\n;;\n\n"),
        PLAIN.replace("return\n", "return\n-,-,-\n"),
        GERMAN.replace("1500", "1.500").replace("1234", "1.234").replace("12000", "1,20E+04"),
        GERMAN.replace("12000", "12\u202f000").replace("-", "−"),
        'Mean Return,Steps,note\n"1,234.5","12,000",best\n(0.25),"1,500",\n',
        'steps,mean_return\n1500,"-0,25"\n12000,"1234,5"\n',
    ],
)
def test_as_spreadsheets_save_it(read, content):
    assert read(content) == ([1500, 12000], [-0.25, 1234.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("steps;mean_return\n10;1,234\n", "line 2, mean_return: '1,234' may be 1234 or 1.234"),
        ("steps;mean_return\n10;1,5\n20;2.5\n", "line 3.*another decimal mark"),
        ("steps,mean_return\n10,1,5\n", "line 2 has more cells"),
        ("steps;mean_return\n10;01.Mai\n", "line 2, mean_return: '01.Mai' is not a number"),
        ("steps,mean_return\n10,1.5\n20\n", "line 3 has too few cells"),
        ("steps,steps,mean_return\n1,2,3\n", "two columns are named steps"),
        ("steps,reward\n1,2\n", "no header"),
        ("steps,mean_return\n", "no generations"),
    ],
)
def test_what_is_ambiguous_is_named(read, content, cause):
    with pytest.raises(ValueError, match=f"progress.csv: .*{cause}"):
        read(content)


@given(st.integers(0, 10**6), st.floats(allow_infinity=False))
def test_what_is_written_reads_back(tmp_path_factory, milliseconds, value):
    path = tmp_path_factory.mktemp("run") / "progress.csv"
    row = [1, 2000, 16, milliseconds / 1000, value, value, value, 0, value, 150, 7.5, 0.25]
    progress.write(path, [row])
    table = progress.read(path, ["steps", "mean_return"])
    np.testing.assert_array_equal([table[name][0] for name in progress.COLUMNS], row)


def test_a_file_of_ours_is_never_ambiguous(tmp_path):
    progress.write(
        tmp_path / "progress.csv", [[1, 2, 3, 1.234, 5.125, 5.125, 5.125, 0, 5.125, 150, 9, 1]]
    )
    assert progress.read(tmp_path / "progress.csv", ["steps"])["seconds"] == [1.234]
