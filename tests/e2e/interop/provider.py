"""Walks through the provider's pages in Chromium. Arguments: lcc, and a folder for screenshots."""

import asyncio
import base64
import email
import email.policy
import json
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import urllib.request
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from aiosmtpd.smtp import SMTP, Envelope, Session
from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

PATIENCE = 60
MARKUP = "<img/src=x>&amp;"
FILES: dict[str, str] = {"/good.html": "good"}
MAIL: queue.Queue[str] = queue.Queue()


class Site(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200 if self.path in FILES else 404)
        self.end_headers()
        self.wfile.write(FILES.get(self.path, MARKUP).encode())


class Inbox:
    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        message = email.message_from_bytes(
            envelope.original_content or b"", policy=email.policy.default
        )
        MAIL.put(f"{envelope.rcpt_tos} {message.get_content()}")
        return "250 OK"


def start_site() -> str:
    server = ThreadingHTTPServer(("127.0.0.1", 0), Site)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/"


def start_smtp() -> str:
    loop = asyncio.new_event_loop()
    listening = loop.create_server(lambda: SMTP(Inbox(), hostname="localhost"), "127.0.0.1", 0)
    port = loop.run_until_complete(listening).sockets[0].getsockname()[1]
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return f"smtp://127.0.0.1:{port}"


def start_cache(stack: ExitStack) -> str:
    command = [sys.argv[1], "serve", "--data", stack.enter_context(tempfile.TemporaryDirectory())]
    command += ["--http=127.0.0.1:0", "--uns=127.0.0.1:0", "--allow-net=127.0.0.0/8"]
    command += [f"--set=mail.smtp_url={start_smtp()}", "--set=mail.from=cache@cache.example"]
    cache = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(cache.terminate)
    assert cache.stdout
    return str(cache.stdout.readline().split()[1].removeprefix("http="))


class Browser(Chrome):
    def __init__(self) -> None:
        options = ChromeOptions()
        options.binary_location = shutil.which("chromium") or sys.exit("chromium is missing")
        flags = "headless disable-gpu disable-quic no-first-run disable-sync"
        flags += " disable-background-networking disable-component-update"
        for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        driver = shutil.which("chromedriver") or sys.exit("chromedriver is missing")
        super().__init__(options, ChromeService(driver))

    def text(self, selector: str) -> str:
        return self.find_element(By.CSS_SELECTOR, selector).text

    def press(self, label: str, **fields: str) -> None:
        """Fills fields in, clicks a button or link, and waits for the next page."""
        for name, value in fields.items():
            self.find_element(By.ID, name).clear()
            self.find_element(By.ID, name).send_keys(value)
        self.execute_script("window.left = true")
        self.find_element(By.XPATH, f"(//button|//a)[normalize-space()='{label}']").click()
        loaded = "return !window.left && document.readyState == 'complete'"
        WebDriverWait(self, PATIENCE, 0.05).until(lambda _: self.execute_script(loaded))

    def inspect(self, name: str) -> None:
        """No outside text has become an element, and the page fits a desk and a phone."""
        assert not self.find_elements(By.TAG_NAME, "img"), name
        for width in (360, 1100):
            screen = {"width": width, "height": 600, "deviceScaleFactor": 1, "mobile": False}
            self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            assert self.execute_script("return document.body.scrollWidth") <= width, name
            for folder in sys.argv[2:]:
                height = self.execute_script("return document.body.scrollHeight")
                screen["height"] = height
                self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
                self.save_screenshot(str(Path(folder, f"{name}-{width}.png")))

    def publish_secret(self) -> None:
        FILES["/" + self.text("#address").split("/", 3)[3]] = self.text("#secret")


def register(browser: Browser, cache: str, site: str) -> tuple[str, str]:
    browser.get(cache)
    browser.inspect("home")
    browser.press("Register it")
    browser.inspect("register")
    browser.press("Register", url_prefix=site, email="owner@site.example")
    provider, password = browser.text("#id"), browser.text("#password")
    mail = MAIL.get(timeout=PATIENCE)
    for expected in ("owner@site.example", password, browser.text("#secret")):
        assert expected in mail, mail

    browser.press("Verify")
    assert "404" in browser.text(".error") and MARKUP in browser.text(".error")
    browser.inspect("verify")
    browser.publish_secret()
    browser.press("Verify")
    assert browser.text("#prefix") == site
    browser.inspect("registered")
    return provider, password


def find_failure(browser: Browser, cache: str, site: str, provider: str, password: str) -> None:
    urls = [{"c": "good.html"}, {"c": f"urn:page:{MARKUP}", "f": "missing.html"}]
    login = base64.b64encode(f"{provider}:{password}".encode()).decode()
    body = json.dumps({"urlprefix": site, "urls": urls}).encode()
    request = urllib.request.Request(f"{cache}/v1/sets", body, {"Authorization": f"Basic {login}"})
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()

    browser.get(f"{cache}/account")
    browser.press("Log in", id=provider, password="wrong")
    browser.inspect("login")
    browser.press("Log in", password=password)

    def has_errors(_: Browser) -> bool:
        browser.refresh()
        return bool(browser.find_elements(By.ID, "errors"))

    WebDriverWait(browser, PATIENCE).until(has_errors)
    assert MARKUP in browser.text("#errors")
    browser.press(f"urn:page:{MARKUP}")
    assert "404" in browser.text("#traces")
    browser.inspect("account")


def manage(browser: Browser, site: str, provider: str) -> None:
    other = start_site()
    browser.press("Add", url_prefix=other)
    browser.publish_secret()
    browser.press("Verify")
    assert other in browser.text(".row")

    browser.press("Log out")
    browser.press("Replace a lost password")
    browser.inspect("recover")
    browser.press("Continue", url_prefix=site)
    browser.publish_secret()
    browser.press("Verify")
    assert "replaced the password" in MAIL.get(timeout=PATIENCE)
    browser.press("Open your page")
    browser.press("Close the account", confirm=provider)
    assert browser.text("h1") == "The account is closed"


def main() -> None:
    with ExitStack() as stack:
        cache, site = start_cache(stack), start_site()
        browser = Browser()
        stack.callback(browser.quit)
        provider, password = register(browser, cache, site)
        find_failure(browser, cache, site, provider, password)
        manage(browser, site, provider)


main()
