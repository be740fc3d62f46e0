"""A cache, sites and Chromium, for the walks through the pages. Their one argument is lcc."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

PATIENCE = 60
ADMIN_TOKEN = "0123456789abcdef0123456789abcdef"
MARKUP = "<img/src=x>&amp;"
# What is wrong with the page that is shown, at the present width.
FAULTS = """
const all = selector => [...document.querySelectorAll(selector)];
return [
    ...all('img, script, iframe, object, embed').map(it => 'markup: ' + it.outerHTML),
    ...performance.getEntriesByType('resource').map(it => 'loaded: ' + it.name),
    ...all('input:not([type=hidden]), select, textarea')
        .filter(it => !it.labels.length).map(it => 'no label: ' + it.name),
    ...(document.documentElement.scrollWidth > innerWidth ? ['too wide'] : []),
]"""


class Site:
    """Answers with `pages`, each a body or a status. Any other path is a 404 with markup in it."""

    def __init__(self) -> None:
        pages: dict[str, str | int] = {}

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                page = pages.get(self.path, 404)
                self.send_response(page if isinstance(page, int) else 200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write((MARKUP if isinstance(page, int) else page).encode())

            def log_message(self, *_: object) -> None:
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.pages, self.host = pages, f"127.0.0.1:{server.server_port}"
        self.url = f"http://{self.host}/"


def start_cache(stack: ExitStack, *settings: str) -> str:
    command = [sys.argv[1], "serve", "--data", stack.enter_context(tempfile.TemporaryDirectory())]
    command += ["--http=127.0.0.1:0", "--uns=127.0.0.1:0", "--allow-net=127.0.0.0/8"]
    command += [f"--set={setting}" for setting in settings]
    variables = {"LCC_ADMIN_TOKEN": ADMIN_TOKEN}
    cache = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables)
    stack.enter_context(cache)
    stack.callback(cache.terminate)
    assert cache.stdout
    return str(cache.stdout.readline().split()[1].removeprefix("http="))


class Browser(Chrome):
    def __init__(self) -> None:
        options = ChromeOptions()
        options.binary_location = shutil.which("chromium") or sys.exit("chromium is missing")
        flags = "headless disable-gpu disable-quic no-first-run disable-sync hide-scrollbars"
        flags += " disable-background-networking disable-component-update"
        for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        driver = shutil.which("chromedriver") or sys.exit("chromedriver is missing")
        super().__init__(options, ChromeService(driver))

    def text(self, selector: str) -> str:
        return self.find_element(By.CSS_SELECTOR, selector).text

    def press(self, label: str, **fields: str) -> None:
        """Fills fields in, presses a button or link by the keyboard, and waits for the next page."""
        for name, value in fields.items():
            self.find_element(By.ID, name).clear()
            self.find_element(By.ID, name).send_keys(value)
        self.execute_script("window.left = true")
        control = self.find_element(By.XPATH, f"(//button|//a)[normalize-space()='{label}']")
        control.send_keys(Keys.ENTER)
        loaded = "return !window.left && document.readyState == 'complete'"
        WebDriverWait(self, PATIENCE, 0.05).until(lambda _: self.execute_script(loaded))

    def reload_until(self, text: str) -> None:
        def shows(_: Browser) -> bool:
            self.refresh()
            return text in self.text("main")

        WebDriverWait(self, PATIENCE, 0.2).until(shows, f"{self.current_url} lacks {text}")

    def inspect(self, name: str, error_in: str | None = None) -> None:
        """No outside text has become an element, and the page fits a desk and a phone."""
        if error_in:
            assert self.text(f"#{error_in}-error"), name
            is_focused = f"return document.activeElement.id == '{error_in}'"
            WebDriverWait(self, PATIENCE, 0.05).until(lambda _: self.execute_script(is_focused))
        for width in (360, 1100):
            screen = {"width": width, "height": 600, "deviceScaleFactor": 1, "mobile": False}
            self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            assert (faults := self.execute_script(FAULTS)) == [], (name, width, faults)
            if folder := os.environ.get("LCC_SCREENSHOTS"):
                screen["height"] = self.execute_script("return document.body.scrollHeight")
                self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
                for scheme in ("dark", "light"):
                    feature = {"name": "prefers-color-scheme", "value": scheme}
                    self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [feature]})
                    self.save_screenshot(str(Path(folder, f"{name}-{width}-{scheme}.png")))
