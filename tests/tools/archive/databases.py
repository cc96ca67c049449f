"""Databases for the tests: a SQLite file, and a PostgreSQL cluster of their own on a Unix socket."""

import contextlib
import itertools
import os
import pwd
import signal
import sqlite3
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import pytest

PASSWORD = "tr1cky/p@ss word"


class Cluster:
    def __init__(self, programs, folder):
        self._programs, self._folder = programs, folder
        self._names = (f"archive{number}" for number in itertools.count())
        self._process = None
        self._as_owner = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._as_owner |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        options = ["--no-sync", "--no-locale", "-EUTF8", "-Um3", "--pwfile=password", "-Ascram-sha-256"]
        subprocess.run([programs / "initdb", *options, "data"], check=True, **self._as_owner)

    def url(self, name, password=PASSWORD):
        return f"postgresql://m3:{quote(password, safe='')}@/{name}?host={self._folder}&port=5432"

    def start(self):
        if self._process:
            return
        options = ["-Ddata", "-p5432", f"-k{self._folder}", "--listen_addresses=", "--fsync=off"]
        self._process = subprocess.Popen([self._programs / "postgres", *options], **self._as_owner)
        deadline_s = time.monotonic() + 60
        while subprocess.call([self._programs / "pg_isready", "-q", "-p5432", "-h", self._folder]):
            assert self._process.poll() is None, "PostgreSQL ended"
            assert time.monotonic() < deadline_s, "PostgreSQL did not start"
            time.sleep(0.05)

    def stop(self):
        """As in a crash: no goodbye to the clients, and recovery at the next start."""
        if process := self._process:
            self._process = None
            process.send_signal(signal.SIGQUIT)
            process.wait(60)

    def new_database(self, options="", **settings):
        self.start()
        name = next(self._names)
        Database(self.url("postgres")).query(f"CREATE DATABASE {name} {options}")
        for key, value in settings.items():
            Database(self.url("postgres")).query(f"ALTER DATABASE {name} SET {key} = '{value}'")
        return Database(self.url(name))


class Database:
    def __init__(self, url):
        self.url = url

    def query(self, text):
        if self.url.startswith("postgresql:"):
            import psycopg

            connection = psycopg.connect(self.url, autocommit=True)
        else:
            connection = sqlite3.connect(self.url, isolation_level=None)
        with contextlib.closing(connection):
            cursor = connection.execute(text)
            return cursor.fetchall() if cursor.description else None


def as_time(stored):
    return datetime.fromisoformat(stored) if isinstance(stored, str) else stored


@contextlib.contextmanager
def postgres_cluster():
    pytest.importorskip("psycopg", reason="needs the extra postgres")
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("needs the system package postgresql")
    # Not under pytest's folder, which no other user may enter, and whose path is too long for a socket.
    with tempfile.TemporaryDirectory(prefix="m3-postgres-") as folder:
        cluster = Cluster(found[-1].parent, Path(folder))
        try:
            yield cluster
        finally:
            cluster.stop()
