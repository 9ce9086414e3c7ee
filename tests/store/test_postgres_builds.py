import os
import pwd

import pytest

from app.core.errors import UnavailableError
from app.store import postgres_builds
from app.store.postgres_builds import builds_for
from tests.support.postgres import fake_build


@pytest.fixture(autouse=True)
def nothing_installed(tmp_path, monkeypatch):
    monkeypatch.setenv("HEATPOOL_POSTGRES_BIN", "")
    monkeypatch.setenv("PATH", str(tmp_path / "on path"))
    monkeypatch.setattr(postgres_builds, "DEBIAN_ROOT", tmp_path / "debian")


def chosen(cluster=None):
    return next(builds_for(cluster, {}))


def test_the_order_is_named_then_path_then_debians_newest_then_bundled(tmp_path, monkeypatch):
    versions = {"my build": "15.1", "on path": "16.2", "debian/17/bin": "17.3", "debian/15/bin": "15.8 (D)"}
    folders = [fake_build(tmp_path / name, version) for name, version in versions.items()]
    monkeypatch.setenv("HEATPOOL_POSTGRES_BIN", str(folders[0]))
    *installed, bundled, _ = builds_for(None, {})
    assert [build.bin_dir for build in installed] == folders
    assert [build.major for build in installed] == [15, 16, 17, 15]
    assert (bundled.is_bundled, bundled.major) == (True, 16)


@pytest.mark.parametrize(("major", "is_bundled"), [(15, False), (16, True), (17, False), (18, True)])
def test_a_folders_version_outranks_the_order(tmp_path, monkeypatch, major, is_bundled):
    monkeypatch.setenv("HEATPOOL_POSTGRES_BIN", str(fake_build(tmp_path / "my build", "17.1")))
    fake_build(tmp_path / "debian/15/bin", "15.8")
    (tmp_path / "PG_VERSION").write_text(f"{major}\n")
    build = chosen(tmp_path)
    assert (build.major, build.is_bundled) == (major, is_bundled)


def test_no_match_names_the_version_and_what_was_found(tmp_path):
    (fake_build(tmp_path / "on path", "15.8") / "postgres").unlink()
    (tmp_path / "PG_VERSION").write_text("15\n")
    with pytest.raises(UnavailableError, match=r"needs PostgreSQL 15.*no program postgres.*is version 16"):
        chosen(tmp_path)


@pytest.mark.parametrize(
    ("version", "damage", "cause"),
    [
        ("14.9", None, "14.9, not 15 to 18"),
        ("19.0", None, "19.0, not 15 to 18"),
        ("18beta1", None, "18beta1, not 15 to 18"),
        ("15.8", lambda folder: (folder / "initdb").unlink(), "no program initdb"),
        ("15.8", lambda folder: (folder / "postgres").chmod(0o644), "no program postgres"),
        ("15.8", lambda folder: (folder / "postgres.bki").unlink(), "lacks postgres.bki"),
        ("15.8", lambda folder: (folder / "initdb").write_bytes(b"\0"), "cannot run its initdb"),
        ("15.8", lambda folder: (folder / "initdb").write_text("#!/bin/sh\nexit 1"), "initdb fails"),
    ],
)
def test_an_unfit_build_is_passed_over_unless_it_is_named(tmp_path, monkeypatch, version, damage, cause):
    folder = fake_build(tmp_path / "on path", version)
    if damage:
        damage(folder)
    assert chosen().is_bundled
    monkeypatch.setenv("HEATPOOL_POSTGRES_BIN", str(folder))
    with pytest.raises(UnavailableError, match=f"HEATPOOL_POSTGRES_BIN.*{cause}"):
        chosen()


def test_a_link_on_path_leads_to_its_installation(tmp_path):
    real = fake_build(tmp_path / "real", "15.8")
    (tmp_path / "on path").mkdir()
    (tmp_path / "on path/initdb").symlink_to(real / "initdb")
    assert chosen().bin_dir == real


def test_the_working_directory_is_not_searched(tmp_path, monkeypatch):
    monkeypatch.chdir(fake_build(tmp_path / "here", "15.8"))
    monkeypatch.setenv("PATH", ":.")
    assert chosen().is_bundled


@pytest.mark.skipif(os.geteuid() != 0, reason="only root runs the server as another user")
def test_a_build_that_only_root_can_reach_is_passed_over(tmp_path):
    fake_build(tmp_path / "on path", "15.8").chmod(0o700)
    assert not chosen().is_bundled
    assert next(builds_for(None, {"user": pwd.getpwnam("nobody").pw_uid})).is_bundled
