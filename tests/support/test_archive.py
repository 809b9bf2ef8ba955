import io
import json
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.lib import format as npy

from gcmc_opt._support import archive

KEYS = st.text(max_size=3) | st.sampled_from(["$array", "$int", "$$float", "$"])
DTYPES = st.sampled_from(["f8", "f2", ">f4", "i8", "u1", "?", "c16", "U2"])
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers(-(2**130), 2**130)
    | st.floats()
    | st.text(max_size=5)
    | arrays(DTYPES, array_shapes(min_dims=0, min_side=0, max_side=3))
)
NODES = st.recursive(
    LEAVES, lambda part: st.lists(part) | st.dictionaries(KEYS, part), max_leaves=8
)
TREE = {"x": np.arange(5.0), "n": 3}


def exact(node):
    match node:
        case np.ndarray():
            return node.dtype.str, node.shape, node.tobytes()
        case float():
            return struct.pack("d", node)
        case dict():
            return [(key, exact(value)) for key, value in node.items()]
        case list():
            return [exact(item) for item in node]
    return type(node), node


def read(path):
    return archive.read_archive(path, "thing", 2)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "my résumé.npz"
    archive.write_archive(path, "thing", 1, TREE)
    return path


def replace_array(path, contents):
    with zipfile.ZipFile(path) as old:
        header = old.read("header.npy")
    with zipfile.ZipFile(path, "w") as new:
        new.writestr("header.npy", header)
        new.writestr("array_0.npy", contents)


@given(st.dictionaries(KEYS, NODES, max_size=3))
def test_trees_come_back_bit_for_bit(tmp_path_factory, tree):
    path = tmp_path_factory.getbasetemp() / "tree"
    archive.write_archive(path, "thing", 2, tree)
    assert exact(read(path)) == exact(tree)


def test_numpy_and_json_can_read_it(path):
    with np.load(path, allow_pickle=False) as file:
        header = json.loads(file["header"].tobytes())
        assert file[header["tree"]["x"]["$array"]].tolist() == [0, 1, 2, 3, 4]
    assert (header["format"], header["kind"], header["version"]) == ("gcmc-opt", "thing", 1)


def test_a_file_cut_anywhere_is_refused(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"résumé\.npz is (empty|cut short)"):
            read(path)


def test_a_changed_byte_is_refused_or_harmless(path):
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            tree = read(path)
        except ValueError as error:
            assert path.name in str(error)
        else:
            assert exact(tree) == exact(TREE)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(pickle.dumps(TREE)), "no .npz archive"),
        (lambda path: np.savez(path, x=[1]), "no header"),
        (lambda path: np.savez(path, header=[1]), "another format"),
        (lambda path: np.savez(path, header=np.array([{}])), "array of object"),
        (lambda path: np.savez_compressed(path, header=np.zeros(10**6)), "declares 7.6"),
        (lambda path: archive.write_archive(path, "other", 1, {}), "of kind 'other'"),
        (lambda path: archive.write_archive(path, "thing", 3, {}), "newer .* version 3"),
        (
            lambda path: archive.write_archive(path, "thing", "1", {}),
            "no valid format version, but '1'",
        ),
    ],
)
def test_foreign_and_newer_files_are_named(path, write, cause):
    write(path)
    with pytest.raises(ValueError, match=f"résumé.npz .*{cause}"):
        read(path)


@pytest.mark.parametrize("shape", [(10**8,), (10**9, 10**9)])
def test_an_absurd_array_is_refused_before_memory_is_taken(path, shape):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    replace_array(path, header.getvalue() + bytes(40))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"which needs .*iB, but holds 40 bytes"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_the_size_limit_holds_both_ways(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "MAX_FILE_BYTES", 100)
        for call in (lambda: read(path), lambda: archive.write_archive(path, "thing", 1, {})):
            with pytest.raises(ValueError, match="over the limit of 100 bytes"):
                call()
    assert exact(read(path)) == exact(TREE)


@pytest.mark.parametrize("value", [print, np.array([None]), {1: 2}])
def test_what_needs_pickle_is_not_written(path, value):
    with pytest.raises(TypeError, match="stored"):
        archive.write_archive(path, "thing", 1, {"value": value})
    assert exact(read(path)) == exact(TREE)
