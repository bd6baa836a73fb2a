"""The package as a whole: its start-up, its examples and its wheel."""

import doctest
import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
import time
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

import constrained_experts as ce

ROOT = Path(__file__).parents[2]
MODULES = [m.name for m in pkgutil.walk_packages(ce.__path__, "constrained_experts.")]


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    )


def test_docstring_examples():
    outcomes = [doctest.testmod(importlib.import_module(module)) for module in MODULES]
    assert sum(outcome.attempted for outcome in outcomes) > 10
    assert not any(outcome.failed for outcome in outcomes)


def test_public_names_exist():
    assert all(getattr(ce, name) is not None for name in ce.__all__)
    with pytest.raises(AttributeError):
        ce.make_agnet  # noqa: B018


def test_making_an_environment_loads_nothing_heavy():
    loaded = python(
        "import sys, gymnasium as gym\n"
        "env = gym.make('constrained_experts:IntervalExperts-v0'); env.reset(); env.step(0)\n"
        "print(*sys.modules)"
    ).stdout.split()
    assert "constrained_experts.envs" in loaded
    assert not {"numba", "pandas", "matplotlib", "torch", "scipy"} & set(loaded)


FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def test_the_cache_saves_compiling_and_no_damage_to_it_does_harm(tmp_path):
    notice = "Compiling the agents; later runs reuse the result.\n"

    def compiles(before=""):
        code = (
            "from constrained_experts.kernels import notice, potential\n"
            "notice.PATIENCE = 0\n"
            "print(potential.damped_integral(1.0))"
        )
        done = python(before + code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert float(done.stdout) == pytest.approx(1.19495766191 / 1.6487212707)
        assert done.stderr in ("", notice)
        return bool(done.stderr)

    assert [compiles(FULL_DISK), compiles(), compiles()] == [True, True, False]
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    index.write_bytes(b"")
    assert [compiles(FULL_DISK), compiles(), compiles()] == [True, True, False]
    damaged = bytearray(code.read_bytes())
    damaged[len(damaged) // 4] ^= 1
    code.write_bytes(damaged)
    assert [compiles(), compiles()] == [True, False]


def test_short_waits_pass_without_a_word_until_they_add_up(monkeypatch, capsys):
    from constrained_experts.kernels import notice

    monkeypatch.setattr(notice, "_named", set())
    monkeypatch.setattr(notice, "_waited", waited := defaultdict(float))
    monkeypatch.setattr(notice, "PATIENCE", 1000)
    said = []
    for before in (0, 1000, 1000):
        waited["the combiner"] += before
        with notice.announced("constrained_experts.combining.voices"):
            time.sleep(0.2)
        said.append(capsys.readouterr().err)
    assert said == ["", "Compiling the combiner; later runs reuse the result.\n", ""]


def test_the_wheel_holds_one_package_and_runs_elsewhere(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "results")
    shutil.copytree(ROOT, source, symlinks=True, ignore=left_out)
    python("from setuptools import build_meta; build_meta.build_wheel('..')", cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == [
        "constrained_experts"
    ]
    packed = {
        ".".join(path.relative_to(site).with_suffix("").parts).removesuffix(".__init__")
        for path in site.rglob("*.py")
    }
    assert packed == {"constrained_experts", *MODULES}
    code = (
        "import constrained_experts.cli as cli; print(cli.__file__)\n"
        "cli.main('tournament --agents hedge --adversaries uniform --episodes 2 --out run'.split())"
    )
    assert python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}).stdout.startswith(
        str(site)
    )
    assert (tmp_path / "run/results.csv").exists()
