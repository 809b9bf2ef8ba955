import gzip
import struct

import numpy as np
import pytest

from benchmarks.sampling import mnist

PIXELS = np.random.default_rng(0).integers(256, size=(3, 784), dtype=np.uint8)
IDX = struct.pack(">4I", 2051, 3, 28, 28) + PIXELS.tobytes()
ZIPPED = gzip.compress(IDX)


def test_a_folder_may_hold_plain_and_gzipped_files(tmp_path):
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(ZIPPED)
    (tmp_path / "t10k-images.idx3-ubyte").write_bytes(IDX)
    np.testing.assert_array_equal(mnist.load(tmp_path), [PIXELS, PIXELS])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="train-images-idx3-ubyte"):
        mnist.load(tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(b"", "not an IDX file", id="empty"),
        pytest.param(struct.pack(">2I", 2049, 20) + bytes(20), "not an IDX file", id="labels"),
        pytest.param(IDX[:-1], "promises 2,352 pixels, but it holds 2,351", id="cut"),
        pytest.param(struct.pack(">4I", 2051, 1, 2, 2) + bytes(4), "28 x 28", id="small"),
        pytest.param(ZIPPED[:-20], "damaged gzip", id="cut gzip"),
        pytest.param(ZIPPED[:50] + bytes(9) + ZIPPED[59:], "damaged gzip", id="changed gzip"),
    ],
)
def test_a_damaged_file_is_named_with_the_cause(content, cause, tmp_path):
    (tmp_path / "train-images-idx3-ubyte").write_bytes(content)
    with pytest.raises(ValueError, match=f"train-images-idx3-ubyte.*{cause}"):
        mnist.load(tmp_path)
