"""What an operator does in a browser."""

MARKUP = "<img src=x onerror=alert(1)>"


def visit(page, url, charts=False):
    if not charts:  # they are most of a page's work
        page.route("**/plotly.js", lambda route: route.fulfill(content_type="text/javascript"))
    page.goto(url)
    return page.get_by_role("alert")


def plate(page, name):
    return page.get_by_role("region", name=name, exact=True)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def enter(page, label, text):
    """By the button, which waits until the page can be operated."""
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    press(field.locator(".."), "Set")
    return field
