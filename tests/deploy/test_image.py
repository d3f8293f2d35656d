"""The parts of the image that run without Docker: the warm-up, and the script that starts pairstream."""

import shutil
import subprocess

import pytest

from tests.deploy.files import dockerfile, image_variables


def test_the_warm_up_reaches_every_kernel(warmed_up):
    # A kernel from the cache brings along those that it calls, which then don't count as loaded.
    reached = {name for name, is_loaded, _ in warmed_up if is_loaded}
    for _ in warmed_up:
        reached |= {used for name, _, uses in warmed_up if name in reached for used in uses}
    assert len(warmed_up) > 30
    assert {name for name, _, _ in warmed_up} - reached == set()


def test_kernels_are_built_and_run_for_any_processor():
    # Set in the first stage, from which both of the others start.
    assert "NUMBA_CPU_NAME=generic" in dockerfile("ENV")[0]
    assert image_variables("NUMBA_CPU") == {"NUMBA_CPU_NAME": "generic"}
    assert [line.split()[0] for line in dockerfile("FROM")[1:]] == ["base", "base"]


@pytest.fixture
def launch(tmp_path):
    """Runs the image's launcher. In pairstream's place, a script prints its state folder and arguments."""
    image = tmp_path / "image"
    launcher = tmp_path / "pairstream"
    (image / "kernels").mkdir(parents=True)
    (image / "kernels" / "built").touch()
    (image / "bin").mkdir()
    (image / "bin" / "pairstream").write_text(
        f'#!/bin/sh\nexec {shutil.which("printf")} "%s|" $PAIRSTREAM_STATE_DIR "$@"'
    )
    (image / "bin" / "pairstream").chmod(0o755)
    (step,) = [run for run in dockerfile("RUN") if "/usr/local/bin/pairstream" in run]
    step = step.replace("/usr/local/bin/pairstream", str(launcher)).replace("/opt/pairstream", str(image))
    subprocess.run(step, shell=True, check=True)

    def launch(*words, **variables):
        variables |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PATH": "/usr/bin:/bin"}
        return subprocess.check_output([launcher, *words], env=variables, text=True)

    return launch


def test_the_demo_keeps_no_counts_in_the_images_state_folder(launch):
    variables = image_variables("PAIRSTREAM_")
    assert launch("consume", **variables) == "/state|consume|"
    assert launch("demo", **variables) == "demo|"
    assert launch("demo", PAIRSTREAM_STATE_DIR="/state/kept") == "/state/kept|demo|"


def test_the_launcher_copies_the_kernels_once_and_passes_arguments_whole(launch, tmp_path):
    cache = tmp_path / "cache"
    assert launch("mine", "my orders.csv") == "mine|my orders.csv|"
    (cache / "compiled later").touch()
    assert launch("serve") == "serve|"
    assert {path.name for path in cache.iterdir()} == {"built", "compiled later"}
