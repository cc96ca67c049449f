"""Who may use the panel, and from where."""

import contextlib
import http.client
import socket
import subprocess
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from controller.security.client import trusted_client_folder
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.simulation.testbed import M3, free_port
from tests.panel import stage
from tests.panel.stage import button, headline, live, open_view, press, says
from tests.panel.tls import make_certificate
from tests.runtime.waiting import wait_until

PASSWORD = "pässword & <more>"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for role in (Role.VIEWER, Role.OPERATOR):
        UserFile(folder / "state").put(role.label, role, PASSWORD)
    with stage.serving(folder, speed=1) as site:
        yield site


def log_in(page, address, user, password=PASSWORD):
    page.goto(f"{address}/login")
    page.get_by_label("User").fill(user)
    page.get_by_label("Password").fill(password)
    button_in_form = page.get_by_role("button", name="Log in")
    with page.expect_navigation():
        button_in_form.click()


def ask(site, path="/", form=None, **headers):
    """The panel's answer to one plain request."""
    address = urlsplit(site.address).netloc
    with contextlib.closing(http.client.HTTPConnection(address, timeout=stage.PATIENCE_S)) as connection:
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer


@pytest.mark.parametrize("user", [None, "viewer"])
def test_a_viewer_cannot_move_anything(blank_page, site, user):
    page, before = blank_page, (site.client.read("M3.Command.Id"), site.truth().powered_s)
    if user:
        log_in(page, site.address, user)
    else:
        page.goto(site.address)
    expect(page.locator(".focus small")).to_have_text(["Log in as operator"] * 5)

    # A dimmed button still asks, so these refusals are the server's.
    for caption, method in (("Nasmyth B", "GoTo"), ("Stop", "Stop")):
        press(page, caption, says(page, f"{method} is not allowed"), force=True)
    open_view(page, "Engineering")
    page.get_by_label("Tilt (°)").fill("10")
    for caption, method in (("Move", "MoveTo"), ("Jog +", "Jog"), ("Home and calibrate", "InitializeFull")):
        press(page, caption, says(page, f"{method} is not allowed"), force=True)
    open_view(page, "Configuration")
    expect(page.get_by_label("positions.cassegrain.tilt_deg")).to_be_disabled()
    expect(page.locator("nav").get_by_text("Simulator")).to_be_hidden()
    page.goto(f"{site.address}/?view=simulator")
    expect(page.locator(".panel > main")).to_have_text("Log in as engineer to use the simulator.")

    assert (site.client.read("M3.Command.Id"), site.truth().powered_s) == before


def test_an_operator_logs_in_over_tls_to_a_separate_panel_moves_and_logs_out(blank_page, site, tmp_path):
    page, port = blank_page, free_port()
    certificate, key = make_certificate(tmp_path)
    options = [
        f"--url={site.url}",
        f"--http-port={port}",
        f"--tls-certificate={certificate}",
        f"--tls-key={key}",
    ]
    options.append(f"--client-dir={trusted_client_folder(site.state_dir)}")
    with stage.running("panel", *options, port=port, log=tmp_path / "log"):
        address = f"https://127.0.0.1:{port}"
        log_in(page, address, '"><img src=x>', "not the password")
        expect(page.get_by_role("alert")).to_contain_text("password is wrong")
        expect(page.get_by_label("User")).to_have_value('"><img src=x>')

        log_in(page, address, "operator")
        (cookie,) = page.context.cookies()
        assert (cookie["httpOnly"], cookie["secure"], cookie["sameSite"]) == (True, True, "Strict")
        press(page, "Initialize", lambda: site.truth().motors_powered)
        press(page, "Stop", lambda: not site.truth().motors_powered)
        open_view(page, "Alarms")
        expect(page.locator(".history")).to_contain_text("operator at 127.0.0.1: Initialize() accepted")
        open_view(page, "Engineering")
        expect(button(page, "Calibrate the clutch")).to_contain_text("Log in as engineer")
        page.get_by_label("Reason").fill("Cleaning")
        press(page, "Lock", lambda: site.client.status().inhibited)
        expect(page.locator(".lock")).to_contain_text("Locked by operator at 127.0.0.1")
        button(page, "Unlock…").click()
        press(page, "Remove the lock", lambda: not site.client.status().inhibited)

        button(page, "Log out").click()
        expect(button(page, "Stop")).to_contain_text("Log in as operator")
        page.context.add_cookies([cookie])
        page.reload()
        expect(button(page, "Stop")).to_contain_text("Log in as operator")
    log = (tmp_path / "log").read_text()
    assert address in log and PASSWORD not in log and "Traceback" not in log


def test_a_removed_user_is_sent_back_to_the_login(blank_page, site):
    users = UserFile(site.state_dir)
    users.put("guest", Role.OPERATOR, PASSWORD)
    log_in(blank_page, site.address, "guest")
    live(blank_page)
    expect(button(blank_page, "Log out")).to_contain_text("guest")

    users.remove("guest")

    expect(blank_page.get_by_label("Password")).to_be_visible()


@pytest.mark.parametrize("path, headers", [("/", {}), ("/static/panel.js", {}), (SOCKET, UPGRADE)])
def test_foreign_hosts_and_origins_are_refused(site, path, headers):
    port = urlsplit(site.address).port
    assert ask(site, path, Origin=site.address, **headers).status in (200, 101)
    assert ask(site, path, Host="localhost:9", Origin="http://localhost:9", **headers).status in (200, 101)
    for foreign in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:9"},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "[::1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    ):
        assert ask(site, path, **headers, **foreign).status in (400, 403), foreign


def test_another_page_can_neither_log_in_nor_frame_the_panel(site):
    form = {"user": "operator", "password": PASSWORD}
    assert ask(site, "/login", form, Origin="http://other.example").status == 403
    assert ask(site, "/login", form, Origin=site.address).status == 303
    assert "frame-ancestors 'none'" in ask(site).getheader("Content-Security-Policy")


def test_odd_requests_get_short_answers(site):
    assert ask(site, "/nowhere").text == "No such page."
    assert ask(site, "/?view=nowhere").status == 200
    assert "Give a user name" in ask(site, "/login", {"user": "operator", "password": "x" * 5000}).text
    assert "Traceback" not in site.log.read_text()


def test_pages_are_bounded_and_a_full_panel_keeps_those_in_use(blank_page, site):
    def open_page(stack):
        """As a browser does it. False if there is no room."""
        if (answer := ask(site)).status == 503:
            return False
        page_id = answer.text.partition("'client_id': '")[2].partition("'")[0]
        query = f"&client_id={page_id}&tab_id={page_id}&document_id={page_id}&implicit_handshake=true"
        address = site.address.replace("http", "ws")
        connection = stack.enter_context(connect(address + SOCKET + query, proxy=None, max_queue=None))
        connection.recv()
        connection.send("40")
        assert any(message.startswith("40") for message in connection)
        return True

    blank_page.goto(site.address)
    live(blank_page)
    blank_page.evaluate("window.original = true")
    with contextlib.ExitStack() as stack:
        wait_until(lambda: not open_page(stack))
    wait_until(lambda: ask(site).status == 200)
    expect(headline(blank_page)).to_have_text("Not initialized")
    assert blank_page.evaluate("window.original")


@pytest.mark.parametrize(
    "options, advice",
    [
        (["--url=http://127.0.0.1"], "not an OPC UA address"),
        ([], "Change --http-port"),
    ],
)
def test_a_bad_start_ends_with_one_message(options, advice, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [*M3, "panel", f"--http-port={taken.getsockname()[1]}", *options]
        result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert result.returncode == 2
    assert advice in result.stderr and len(result.stderr.splitlines()) == 1
