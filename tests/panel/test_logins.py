"""The rules for a panel that other computers can reach. Nothing here opens a socket."""

import time

import pytest

from controller.client import AccessDenied
from controller.panel.link import Link
from controller.panel.options import Options
from controller.panel.web import logins
from controller.panel.web.logins import Logins
from controller.security.files import SecurityError
from tests.panel.tls import make_certificate

URL = "opc.tcp://127.0.0.1:1"


@pytest.fixture
def public(monkeypatch):
    """Its controller knows one password."""

    async def refresh(link):
        right = link.client._session._password == "right"
        link.user, link.shut_out, link.problem = "operator", not right, "" if right else "Wrong."

    monkeypatch.setattr(Link, "refresh", refresh)
    return Logins(Options(URL, "0.0.0.0", 8080))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "m3.example.org"])
def test_off_loopback_the_panel_needs_tls(host, tmp_path):
    with pytest.raises(SecurityError, match="in clear"):
        Options(URL, host, 8080).check()
    Options(URL, host, 8080, None, *make_certificate(tmp_path)).check()


def test_a_missing_key_or_one_that_others_can_read_is_refused(tmp_path):
    certificate, key = make_certificate(tmp_path)
    with pytest.raises(SecurityError, match="Give both"):
        Options(URL, "127.0.0.1", 8080, None, certificate).check()
    with pytest.raises(SecurityError, match="Cannot load"):
        Options(URL, "127.0.0.1", 8080, None, certificate, tmp_path / "missing").check()
    key.chmod(0o644)
    with pytest.raises(SecurityError, match="chmod"):
        Options(URL, "127.0.0.1", 8080, None, certificate, key).check()


def test_the_panel_goes_by_the_names_in_its_certificate(tmp_path):
    files = make_certificate(tmp_path, ["M3.example.org", "192.0.2.7"])
    assert {"m3.example.org", "192.0.2.7", "localhost"} < Options(URL, "::", 8080, None, *files).own_names()


async def test_off_loopback_nothing_is_shown_without_a_login(public):
    assert public.link_for(None) is public.link_for("guessed") is None
    token = await public.log_in("operator", "right", "a")
    assert public.link_for(token).user == "operator"
    public.log_out(token)
    assert public.link_for(token) is None


async def test_a_computer_that_keeps_guessing_is_held_off_and_others_are_not(public):
    refusals = []
    for attempt in range(12):
        with pytest.raises(AccessDenied) as refusal:
            await public.log_in(f"user{attempt}", "wrong", "a")
        refusals.append(str(refusal.value))
    assert refusals[0] == "Wrong." and any("Too many" in refusal for refusal in refusals)
    assert await public.log_in("operator", "right", "b")


async def test_logins_are_bounded_and_expire_but_one_in_use_lasts(public):
    in_use = await public.log_in("operator", "right", "a")
    public.link_for(in_use).pages = 1
    tokens = [await public.log_in("operator", "right", "a") for _ in range(logins.MAX_LOGINS + 5)]
    kept = [link for token in (in_use, *tokens) if (link := public.link_for(token))]
    assert len(kept) == logins.MAX_LOGINS

    for link in kept:
        link.left_s = time.monotonic() - logins.KEEP_S - 1
    assert [token for token in (in_use, *tokens) if public.link_for(token)] == [in_use]
