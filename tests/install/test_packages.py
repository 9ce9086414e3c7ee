"""A wheel and a git URL install outside the checkout. The dependencies are borrowed, to need no network."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.processes import ROOT, plain_environment, running

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, env=plain_environment(), **options)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What the image's build sees: the paths that .dockerignore lets through."""
    folder = tmp_path_factory.mktemp("source")
    patterns = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line[:1] == "!"]
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        if path.is_dir():
            shutil.copytree(path, folder / path.name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(path, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return next(folder.glob("heatpool-*.whl"))


def install(requirement, folder):
    """Return the installed package's folder."""
    venv.create(folder, symlinks=True)
    site_packages = next(folder.glob("lib/*/site-packages"))
    # A path in a .pth file is only searched, so the editable install of the checkout stays unseen.
    (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(
        folder / "bin/python",
        *PIP[1:],
        "install",
        *OFFLINE,
        "--no-compile",
        "--ignore-installed",
        requirement,
    )
    return site_packages / "app"


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_runs_the_demo_without_writing_to_its_package(wheel, tmp_path):
    package = install(wheel, tmp_path / "venv")
    # A file in each cache folder's place blocks even root, whom permissions do not.
    for module in list(package.rglob("*.py")):
        (module.parent / "__pycache__").touch()
    installed = files_in(package)
    (tmp_path / "app").mkdir()  # the user's own project must not be mistaken for ours
    (tmp_path / "app/__init__.py").touch()

    command = [tmp_path / "venv/bin/heatpool", "demo", "--days", 1, "--devices", 20, "--port", 0]
    with running(command, plain_environment(XDG_CACHE_HOME=str(tmp_path / "cache")), cwd=tmp_path) as demo:
        assert demo.finish() == 0, demo.output

    assert "Outcome of 24 hours" in demo.output
    assert files_in(package) == installed


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_what_the_wheel_does(source, wheel, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository")
    shutil.copy(ROOT / ".gitignore", repository)
    git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "Release"]):
        run(*git, *arguments, cwd=repository)

    from_git = files_in(install(f"git+{repository.as_uri()}", tmp_path / "from-git"))

    assert from_git == files_in(install(wheel, tmp_path / "from-wheel"))
    assert {Path("_bundled/config/control.toml"), Path("_bundled/migrations/env.py")} <= from_git.keys()
    served = (path for part in ("console", "charts") for path in (ROOT / "app" / part).glob("*/*.*"))
    assert {path.relative_to(ROOT / "app") for path in served if path.suffix != ".pyc"} <= from_git.keys()


def test_every_dependency_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[:1] != "#"]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for requirement in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
