import pytest
from playwright.sync_api import expect

from tests.agent.ward.web.conftest import bed, make_server  # noqa: F401
from tests.browser.chromium import EAR, chromium

expect.set_options(timeout=60_000)


@pytest.fixture
def server(make_server, broker):  # noqa: F811
    """A played bed gives one sign of life, which must last however slow the browser is."""
    return make_server(broker, patch="agent.common.topics.UNWATCHED_AFTER_S = 600").start()


@pytest.fixture(scope="package")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A test fails if a script throws, or if the content security policy refuses anything."""
    errors = []
    with browser.new_context() as context:
        context.add_init_script(EAR)
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        yield context.new_page()
    assert not errors
