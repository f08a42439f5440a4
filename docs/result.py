"""Remakes docs/result.png: the result page of the simulated demo.

Run from the root of the repository: python -m docs.result
"""

from pathlib import Path

from tests.browser.chromium import chromium
from tests.system.servers import Api


def main() -> None:
    with Api() as api, chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 1130})
        page.goto(api.url)
        page.get_by_role("button", name="Try the demo").click()
        page.locator(".statement").first.wait_for()
        page.mouse.move(0, 0)
        page.screenshot(path=Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    main()
