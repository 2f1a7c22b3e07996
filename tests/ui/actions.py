"""What a person does on any page."""

from playwright.sync_api import expect


def settle(page):
    """Wait until every part of the page has its answer, and every chart is drawn."""
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def press(scope, button):
    scope.get_by_role("button", name=button, exact=True).click()


def enter(scope, label, value):
    field = scope.get_by_label(label, exact=True)
    field.fill(str(value))
    field.press("Enter")


def open_tab(page, name):
    page.get_by_role("navigation", name="Model").get_by_role("link", name=name).click()


def choose_file(page, name, content):
    page.locator("[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": content})
