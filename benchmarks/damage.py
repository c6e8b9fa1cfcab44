"""Flip bits in the data of a store and of its journal, and count those that go unseen or unmended.

python -m benchmarks.damage [FLIPS [FLIPS_FOR_EACH_MEND]]

Four fifths of the flips are in the store. Each is made alone, and everything is then read as a user
would. Mending takes longer, so several flips are then made together before each `run --force`.
"""

import random
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

import pipeline
from pipeline.engine.job import Job
from pipeline.store.verifying import verify

NAMED = "ninth order"


def data_spans(path: Path) -> list[range]:
    """Return where each array's and each text's bytes lie in an HDF5 file."""
    contents, spans, texts = path.read_bytes(), [], set()

    def visit(_: str, item: h5py.Group | h5py.Dataset) -> None:
        texts.update(value.encode() for value in item.attrs.values() if isinstance(value, str))
        if not isinstance(item, h5py.Dataset) or not item.size:
            return
        if item.dtype == object:
            texts.update(item[()].tolist())
        elif item.chunks:
            chunks = map(item.id.get_chunk_info, range(item.id.get_num_chunks()))
            spans.extend(range(c.byte_offset, c.byte_offset + c.size) for c in chunks)
        else:
            spans.append(range(start := item.id.get_offset(), start + item.id.get_storage_size()))

    with h5py.File(path) as file:
        file.visititems(visit)
    # Shorter texts, such as units and keys, also stand elsewhere in the file as names.
    for text in sorted(text for text in texts if len(text) > 70):
        if (start := contents.find(text)) >= 0:
            spans.append(range(start, start + len(text)))
    return spans


def flips(path: Path, seed: int) -> Iterator[tuple[int, int]]:
    """Yield places and bits in a file's data. A small array is as likely as a large one."""
    chance, spans = random.Random(seed), data_spans(path)
    while True:
        yield chance.choice(chance.choice(spans)), 1 << chance.randrange(8)


def flip(path: Path, place: int, bit: int) -> None:
    """Flip one bit of a file."""
    with path.open("r+b") as stream:
        stream.seek(place)
        byte = stream.read(1)[0]
        stream.seek(place)
        stream.write(bytes([byte ^ bit]))


def numbers(store: Path) -> list[bytes]:
    """Return every analysis's tables, fields and images, as a user reads them."""
    found = []
    for name in (None, NAMED):
        stored = pipeline.open(store, name)
        found += [table.to_csv().encode() for table in (stored.results, stored.growth)]
        for step in stored.results["step"]:
            arrays = stored.field(step).u, stored.field(step).v, stored.image(step)
            found += [np.asarray(array).tobytes() for array in arrays]
    return found


def small_test(folder: Path) -> tuple[Path, Path]:
    """Make a simulated cycle's settings, and its store with a named analysis."""
    settings = pipeline.simulate(folder / "test", shape=(200, 320), frames_per_cycle=(2,))
    pipeline.run(settings, store := folder / "store.h5", jobs=1)
    pipeline.reprocess(store, {"fit.order": 9}, NAMED, jobs=1)
    return settings, store


def in_the_store(settings: Path, store: Path, count: int, together: int) -> dict[str, int]:
    """Count the flips that `verify` misses, that change a number, or that are not mended."""
    original, expected, chosen = store.read_bytes(), numbers(store), flips(store, 0)
    faults = dict.fromkeys(["unseen", "changed in silence", "unmended"], 0)
    for _ in range(count // together):
        batch = {next(chosen) for _ in range(together)}
        for place, bit in batch:
            store.write_bytes(original)
            flip(store, place, bit)
            if not verify(store).damaged:
                faults["unseen"] += 1
                with suppress(pipeline.InputError):
                    faults["changed in silence"] += numbers(store) != expected
        store.write_bytes(original)
        for place, bit in batch:
            flip(store, place, bit)
        pipeline.run(settings, store, force=True, jobs=1)
        faults["unmended"] += len(batch) * bool(verify(store).damaged or numbers(store) != expected)
    return faults


def in_the_journal(settings: Path, folder: Path, count: int, together: int) -> int:
    """Count the flips in an unfinished run's shards after which resuming gives other results."""
    store, journal = folder / "resumed.h5", folder / "resumed.h5.partial"
    with mock.patch.object(Job, "write", side_effect=KeyboardInterrupt):  # noqa: SIM117
        with suppress(KeyboardInterrupt):
            pipeline.run(settings, store, jobs=1)
    saved = Path(shutil.copytree(journal, folder / "saved"))
    expected, wrong = pipeline.run(settings, store, jobs=1).results, 0
    shards = {path.name: flips(path, 1) for path in sorted(saved.glob("*.shard"))}
    chance = random.Random(2)
    for _ in range(count // together):
        store.unlink()
        shutil.copytree(saved, journal)
        name = chance.choice(list(shards))
        for place, bit in {next(shards[name]) for _ in range(together)}:
            flip(journal / name, place, bit)
        found = pipeline.run(settings, store, jobs=1).results
        wrong += together * bool(verify(store).damaged or not found.equals(expected))
    return wrong


def main(count: int = 1000, together: int = 10) -> None:
    """Print the counts."""
    with tempfile.TemporaryDirectory() as scratch:
        settings, store = small_test(Path(scratch))
        faults = in_the_store(settings, store, own := 4 * count // 5, together)
        print(
            f"Of {own} flips in the store:", ", ".join(f"{n} {what}" for what, n in faults.items())
        )
        wrong = in_the_journal(settings, Path(scratch), count - own, together)
        print(f"Of {count - own} flips in the journal, {wrong} changed the resumed results.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
