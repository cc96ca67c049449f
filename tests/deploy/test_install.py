"""The install script against a scratch root.

Python and pip are stand-ins here, and a "package" is the shell script that becomes `m3`, so that this needs
no network. deploy/check-packaging.sh runs the script with the real ones.
"""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "deploy" / "install.sh"

PYTHON = """#!/bin/bash
[[ $1 == -c ]] && exit 0
mkdir "$3/bin"
printf '%s\\n' '#!/bin/bash' 'install "${@: -1}" "$(dirname "$0")/m3"' >"$3/bin/pip"
chmod +x "$3/bin/pip"
"""
PACKAGE = """#!/bin/bash
case "$1 $2" in
    "--version ") echo "m3 {version}"; exit {start_status} ;;
    "config example") echo "# example of {version}" ;;
    "config check") exit {check_status} ;;
esac
"""
KEPT = {
    "etc/m3-deviator/m3.toml": "# measured on the sky",
    "etc/udev/rules.d/99-m3-deviator.rules": "# our adapters",
    "var/lib/m3-deviator/certificates/server.pem": "certificate",
    "var/lib/m3-deviator/state.json": "state",
}

pytestmark = pytest.mark.skipif(
    not shutil.which("systemd-sysusers"), reason="needs the system package systemd"
)


class Site:
    def __init__(self, folder):
        self.root = folder / "scratch root"
        self.python = folder / "python"
        self.python.write_text(PYTHON)
        self.python.chmod(0o755)
        self.package = folder / "package"

    def install(self, version, *more, start_status=0, check_status=0):
        self.package.write_text(
            PACKAGE.format(version=version, start_status=start_status, check_status=check_status)
        )
        options = ["--root", self.root, "--python", self.python, "--package", self.package, "--extras", ""]
        return subprocess.run([SCRIPT, *options, *more], capture_output=True, text=True, check=False)

    def version(self, program="usr/local/bin/m3"):
        return subprocess.check_output([self.root / program, "--version"], text=True).split()[1]

    def files(self):
        return {
            str(path.relative_to(self.root)): (path.read_bytes(), path.stat().st_mode)
            for path in self.root.rglob("*")
            if path.is_file()
        }


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    result = site.install("1")
    assert result.returncode == 0, result.stderr
    return site


def test_a_first_installation_has_program_units_rules_user_and_configuration(site):
    files = site.files()
    assert site.version() == "1"
    assert files["etc/m3-deviator/m3.toml"][0] == b"# example of 1\n"
    assert "etc/udev/rules.d/99-m3-deviator.rules" in files
    assert b"ExecStart=/opt/m3-deviator/current/bin/m3 " in files["etc/systemd/system/m3-deviator.service"][0]
    assert site.version("opt/m3-deviator/current/bin/m3") == "1"
    users = dict(line.split(":")[0:3:2] for line in files["etc/passwd"][0].decode().splitlines())
    for folder in ("etc/m3-deviator", "var/lib/m3-deviator"):
        status = (site.root / folder).stat()
        assert status.st_mode & 0o777 == 0o750
        assert status.st_uid == (os.geteuid() or int(users["m3"]))


def test_running_it_again_changes_nothing_but_the_release(site):
    def outside_the_releases():
        return {name: file for name, file in site.files().items() if not name.startswith("opt/")}

    before = outside_the_releases()
    assert site.install("1").returncode == 0
    assert outside_the_releases() == before


def test_upgrades_keep_the_sites_files_and_one_release_to_go_back_to(site):
    for name, text in KEPT.items():
        (site.root / name).parent.mkdir(exist_ok=True)
        (site.root / name).write_text(text)
    unit = site.root / "etc/systemd/system/m3-deviator.service"
    unit.write_text("outdated")
    assert [site.install(version).returncode for version in "23"] == [0, 0]
    assert {name: (site.root / name).read_text() for name in KEPT} == KEPT
    assert unit.read_text() == (SCRIPT.parent / unit.name).read_text()
    assert (site.version(), site.version("opt/m3-deviator/previous/bin/m3")) == ("3", "2")
    assert len(list(site.root.glob("opt/m3-deviator/release-*"))) == 2


@pytest.mark.parametrize(
    ("arguments", "trouble", "message"),
    [
        ([], {"start_status": 1}, "does not start"),
        ([], {"check_status": 2}, "m3 2 refuses"),
        (["--extras", "unknown"], {}, "pip could not install"),
        (["--package", "/no/such.whl"], {}, "there is no package"),
        (["--python", "false"], {}, "Install python3-venv"),
        (["--python"], {}, "needs a value"),
        (["--force"], {}, "unknown option"),
    ],
)
def test_a_failed_upgrade_says_why_and_changes_nothing(site, arguments, trouble, message):
    before = site.files()
    result = site.install("2", *arguments, **trouble)
    assert result.returncode != 0
    assert message in result.stderr
    assert site.files() == before
    assert site.version() == "1"
