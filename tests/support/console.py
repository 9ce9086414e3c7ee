"""The console, reached as a browser would: with plain HTTP, or in Chromium."""

import html
import os
import re
import shutil
from contextlib import contextmanager

import httpx
import pytest

from tests.support.service import OPERATOR_KEY

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")


class Visitor(httpx.Client):
    """Keeps cookies, and follows no redirect."""

    def __init__(self, api, key=OPERATOR_KEY):
        super().__init__(base_url=api.base_url, timeout=120, trust_env=False, verify=False)
        self._key = key

    def __enter__(self):
        super().__enter__()
        if self._key:
            assert self.sign_in(key=self._key).status_code == 303
        return self

    def token(self, path="/console/actions/create-pool"):
        return re.search(r'name="form_token" value="(\w+)"', self.get(path).text)[1]

    def sign_in(self, **fields):
        return self.post("/console/sign-in", data={"form_token": self.token("/console/sign-in"), **fields})

    def act(self, name, file=None, headers=None, **fields):
        data, files = {"form_token": self.token(), **fields}, file and {"file": ("upload.csv", file)}
        return self.post(f"/console/actions/{name}", data=data, files=files, headers=headers)

    def submit(self, page, **typed):
        """Send a page's form as a browser does: with all that it holds, and with what is typed over that."""
        form = re.search(r'<form[^>]* action="(/console/actions/[^"]+)".*?</form>', page, re.DOTALL)
        inputs = re.findall(r'<input[^>]* name="(\w+)"[^>]* value="([^"]*)"', form[0])
        return self.post(form[1], data={name: html.unescape(value) for name, value in inputs} | typed)

    def page(self, path, **query):
        reply = self.get(path, params=query or None)
        assert reply.status_code == 200, reply.text
        return reply.text

    def after(self, reply):
        """Return the page that an accepted form leads to."""
        assert reply.status_code == 303, reply.text
        return self.page(reply.headers["location"])


def words(markup):
    """Return what a reader sees of it."""
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def banner(page):
    """Return the notice that a form led to, or its refusal."""
    return words(
        re.search(r'<div (?:id="refusal"|class="banner good" role)[^>]*>(.*?)</div>', page, re.DOTALL)[1]
    )


def table(page, label):
    rows = re.search(rf'aria-label="{label}".*?<tbody>(.*?)</tbody>', page, re.DOTALL)[1]
    return [words(row) for row in rows.split("</tr>")[:-1]]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("HEATPOOL_TEST_BROWSER") or next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("HEATPOOL_TEST_NEEDS_BROWSER") else pytest.skip
        stop("Chromium is not on PATH; install it, or name it in HEATPOOL_TEST_BROWSER")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]  # Playwright turns the background networking off itself
        with playwright.chromium.launch(executable_path=path, args=flags) as browser:
            yield browser
