"""Writing a GIF frame by frame. Pillow's own writer holds all frames in memory."""

import tempfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

COLOURS = 48  # one small palette and no dithering: what did not change then costs nothing
SAMPLES = 8  # frames at least, from which it is chosen


def write(file: IO[bytes], frames: Iterable[Any], fps: float) -> int:
    """Write Pillow's RGB images, all of one size. Returns their number."""
    from PIL import GifImagePlugin, Image

    with tempfile.TemporaryFile() as spool:
        lengths, sample = _spooled(frames, spool)
        palette = Image.fromarray(np.vstack(sample)).quantize(
            COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3
        )
        colours = [*(palette.getpalette() or ()), *[0] * 768][: 3 * (COLOURS + 1)]
        previous = None
        for number, pixels in enumerate(_replayed(spool, lengths, sample[0].shape)):
            indices = np.asarray(
                Image.fromarray(pixels).quantize(palette=palette, dither=Image.Dither.NONE)
            )
            patch, offset = (indices, (0, 0)) if previous is None else _change(previous, indices)
            image = Image.fromarray(patch)
            image.putpalette(colours)
            if previous is None:
                file.writelines(
                    GifImagePlugin.getheader(image, info={"loop": 0, "optimize": False})[0]
                )
            # A GIF counts in hundredths of a second; rounding the ends keeps the speed true.
            duration = 10 * (round((number + 1) * 100 / fps) - round(number * 100 / fps))
            options: dict[str, int] = {} if previous is None else {"transparency": COLOURS}
            file.writelines(
                GifImagePlugin.getdata(image, offset, duration=duration, disposal=1, **options)
            )
            previous = indices
    file.write(b";")
    return len(lengths)


def _spooled(frames: Iterable[Any], spool: IO[bytes]) -> tuple[list[int], list[np.ndarray]]:
    """Put the frames aside. Returns the bytes of each, and an evenly spread few of them."""
    lengths: list[int] = []
    sample: list[np.ndarray] = []
    stride = 1
    for number, frame in enumerate(frames):
        lengths.append(spool.write(zlib.compress(frame.tobytes(), 1)))
        if number % stride == 0:
            sample.append(np.asarray(frame))
        if len(sample) == 2 * SAMPLES:
            sample, stride = sample[::2], 2 * stride
    return lengths, sample


def _replayed(spool: IO[bytes], lengths: list[int], shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    spool.seek(0)
    for length in lengths:
        yield np.frombuffer(zlib.decompress(spool.read(length)), np.uint8).reshape(shape)


def _change(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """The least box that holds all changed pixels, with the others transparent; and its corner."""
    changed = before != after
    rows, columns = np.nonzero(changed) if changed.any() else (np.zeros(1, int),) * 2
    top, left = int(rows.min()), int(columns.min())
    box = slice(top, rows.max() + 1), slice(left, columns.max() + 1)
    return np.where(changed[box], after[box], COLOURS).astype(np.uint8), (left, top)
