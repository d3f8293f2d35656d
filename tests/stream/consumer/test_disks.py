"""A disk that is really full or read-only. Root ignores permissions, so these tests mount a small one."""

import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest

from tests.stream.consumer.pipeline import last_words
from tests.support.waiting import wait_until


@contextmanager
def mounted(folder, *arguments):
    try:
        subprocess.run(["mount", *arguments, folder], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs permission to mount a file system")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(folder):
    filler = folder / "filler"
    with suppress(OSError), filler.open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    yield
    filler.unlink()


def read_only(folder):
    return mounted(folder, "--bind", "-o", "ro", folder)


@pytest.fixture
def on_small_disk(pipeline):
    pipeline.service.state_dir.mkdir()
    with mounted(pipeline.service.state_dir, "-t", "tmpfs", "-o", "size=2m", "tmpfs"):
        yield pipeline


@pytest.mark.parametrize(("fault", "words"), [(full, "No space left"), (read_only, "Read-only file system")])
def test_a_disk_fault_shows_and_passes_and_the_last_checkpoint_survives(on_small_disk, fault, words):
    pipeline = on_small_disk
    consumer = pipeline.consume()
    pipeline.send()
    pipeline.wait_saved()
    checkpoints = {path: path.read_bytes() for path in pipeline.checkpoints()}
    with fault(pipeline.service.state_dir):
        pipeline.send(2000)
        assert words in pipeline.problem("checkpoint")
        assert words in pipeline.problem("results")
        assert pipeline.metric("checkpoint_failures_total") > 0
        assert pipeline.metric("problem", concern="checkpoint") == 1
        assert pipeline.metric("unsaved_seconds") > 0
        assert pipeline.api.code("/readyz") == 503
        answer = pipeline.api.get("/pairs")
        assert answer["stale"]
        assert answer["pairs"]
        assert {path: path.read_bytes() for path in pipeline.checkpoints()} == checkpoints
    pipeline.wait_untroubled()
    pipeline.assert_exact()
    pipeline.wait_saved()
    assert pipeline.saved_messages() == 2100
    assert consumer.log.count("Can't publish") == 1


def test_a_consumer_that_dies_on_a_full_disk_restarts_on_it(on_small_disk):
    pipeline = on_small_disk
    consumer = pipeline.consume()
    pipeline.send()
    pipeline.wait_saved()
    with full(pipeline.service.state_dir):
        consumer.kill()
        pipeline.send()
        pipeline.consume()
        assert "No space left" in pipeline.problem("checkpoint")
    pipeline.assert_exact()


def test_a_folder_that_is_read_only_from_the_start_is_refused(on_small_disk):
    with read_only(on_small_disk.service.state_dir):
        message = last_words(on_small_disk.consume())
    assert "Read-only file system. Give a writable folder as --state-dir" in message


def test_published_results_come_back_if_they_are_deleted_on_an_idle_topic(pipeline):
    pipeline.consume()
    pipeline.send()
    pipeline.wait_saved()
    live = pipeline.service.state_dir / "live"
    shutil.rmtree(live.rename(pipeline.service.folder / "deleted"))
    wait_until(lambda: any(live.glob("*.log")), "new results")
    pipeline.api = pipeline.service.serve()
    pipeline.assert_exact()
