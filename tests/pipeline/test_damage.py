"""Damage to a store or to its journal is seen, and is mended."""

import shutil
from pathlib import Path

import h5py
import pytest

import pipeline
from benchmarks import damage
from pipeline import files
from pipeline.engine.job import Job
from pipeline.store.journal import Journal
from pipeline.store.verifying import verify


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return damage.small_test(tmp_path_factory.mktemp("damage"))


@pytest.fixture
def settings(original):
    return original[0]


@pytest.fixture
def own(original, tmp_path):
    return Path(shutil.copy(original[1], tmp_path))


def spoil(store, name):
    """Flip a bit in the first number of an array."""
    with h5py.File(store) as file:
        array = file[name]
        start = array.id.get_chunk_info(0).byte_offset if array.chunks else array.id.get_offset()
    damage.flip(store, start + 6, 4)


def spoil_text(store, text):
    damage.flip(store, store.read_bytes().index(text) + len(text) - 1, 1)


def test_no_flipped_bit_goes_unseen_or_unmended(settings, own, tmp_path):
    assert not any(damage.in_the_store(settings, own, 12, 4).values())
    assert not damage.in_the_journal(settings, tmp_path, 2, 1)


def test_a_changed_k_is_never_exported(settings, own, cracktip, tmp_path):
    assert cracktip("verify", own).status == 0
    spoil(own, "analyses/default/results/K_I")
    for words in (["export", own, "-o", tmp_path / "k.csv"], ["run", settings, "-o", own]):
        ran = cracktip(*words)
        assert ran.status == 2 and "damaged" in ran.err and "--force" in ran.err
    ran = cracktip("verify", own)
    assert ran.status == 1 and "/analyses/default" in ran.out
    assert not (tmp_path / "k.csv").exists()


@pytest.mark.parametrize(
    ("part", "read"),
    [
        ("field/u", lambda stored: stored.field(2)),
        ("field/x", lambda stored: stored.correlation(2)),
        ("image", lambda stored: stored.image(2)),
        ("annulus", lambda stored: stored.fit(2)),
    ],
)
def test_a_damaged_step_is_refused_and_then_made_again(settings, own, cracktip, part, read):
    expected = damage.numbers(own)
    spoil(own, f"analyses/default/steps/000002/{part}")
    with pytest.raises(pipeline.InputError, match="damaged"):
        read(pipeline.open(own))
    ran = cracktip("run", settings, "-o", own, "--force")
    assert "damaged" in ran.out + ran.err
    assert not verify(own).damaged and damage.numbers(own) == expected


def test_an_analysis_whose_settings_are_damaged_is_redone_as_it_was(settings, own):
    expected = damage.numbers(own)
    spoil_text(own, b'"order": 9')
    with pytest.raises(pipeline.InputError, match="damaged"):
        pipeline.open(own, damage.NAMED)
    pipeline.run(settings, own, force=True)
    assert damage.numbers(own) == expected


def test_reprocessing_makes_a_damaged_field_again(own):
    spoil(own, "analyses/default/steps/000002/field/u")
    assert pipeline.reprocess(own, {"fit.order": 5}, "fifth")["correlated"][0] == 1
    assert not verify(own).damaged


def test_a_shard_that_ends_in_zeros_is_made_again(settings, original, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Job, "write", lambda *_, **__: 1 / 0)
        pipeline.run(settings, tmp_path / "out.h5")
    for shard in (tmp_path / "out.h5.partial").glob("*.shard"):
        shard.write_bytes(shard.read_bytes()[:-4096] + bytes(4096))
    found = pipeline.run(settings, tmp_path / "out.h5").results
    assert found.equals(pipeline.open(original[1]).results)


@pytest.mark.parametrize("name", ["format-1.h5", "format-2.h5"])
def test_a_released_store_is_read_whole_and_called_unchecked(cracktip, name):
    ran = cracktip("verify", Path(__file__).parents[1] / "fixtures" / name)
    assert ran.status == 0 and "no checksum" in ran.out


def test_no_float_has_fewer_than_32_bits(own):
    sizes = set()

    def visit(_, item):
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "f":
            sizes.add(item.id.get_type().get_size())

    with h5py.File(own) as file:
        file.visititems(visit)
    assert sizes == {4, 8}


def test_a_read_only_draft_does_not_block_later_writes(own, monkeypatch):
    """Windows refuses to delete or replace a file that is read-only."""
    unlink, replace = Path.unlink, Path.replace

    def require_writable(path):
        if path.exists() and not path.stat().st_mode & 0o200:
            raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "unlink", lambda path: require_writable(path) or unlink(path))
    monkeypatch.setattr(Path, "replace", lambda a, b: require_writable(b) or replace(a, b))
    monkeypatch.setattr(files, "RENAME_PAUSES", ())
    own.chmod(0o444)
    failed = pipeline.reprocess(own, {"fit.r0_mm": 2}, "other").iloc[0]
    assert failed["outcome"] == "failed" and "make it writable" in failed["message"]
    draft = own.with_name(f"{own.name}.partial") / "store.tmp"
    assert not draft.exists()
    draft.touch(0o444)  # as a kill leaves it
    Journal(own).close()
    assert not draft.exists()
