import pytest

pytest.register_assert_rewrite("tests.panel.stage")

from controller.client import State  # noqa: E402
from tests.panel import stage  # noqa: E402


# Playwright keeps an event loop running, which other modules' async tests must not meet: hence not "session".
@pytest.fixture(scope="module")
def browser():
    with stage.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    with stage.serving(tmp_path_factory.mktemp("site"), speed=20) as site:
        yield site


@pytest.fixture(scope="module")
def context(browser):
    """Shared, for its cache. The tests' certificates are self-signed."""
    with browser.new_context(viewport={"width": 800, "height": 480}, ignore_https_errors=True) as context:
        context.set_default_timeout(stage.PATIENCE_S * 1000)
        yield context


@pytest.fixture
def blank_page(context):
    errors = []
    with context.new_page() as page:
        page.on("pageerror", errors.append)
        yield page
    context.clear_cookies()
    assert not errors


@pytest.fixture
def ready(site):
    """The shared machine, initialized and at rest, whatever the test before did."""
    m3 = site.client
    site.clear()
    m3.stop()
    m3.unlock()
    m3.set_manual(False)
    m3.reset()
    m3.discard_configuration()
    if m3.status().state is not State.IDLE:
        m3.initialize()
    return site


@pytest.fixture
def page(blank_page, ready):
    blank_page.goto(ready.address)
    stage.live(blank_page)
    yield blank_page
    assert "Traceback" not in ready.log.read_text()
