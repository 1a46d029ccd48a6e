"""Drives a page in headless Chromium."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

_DRIVER = """<script>
const ink = (canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.reduce((a, b) => a + b, 0);
};
const text = (selector) => document.querySelector(selector).textContent;
(async () => { SCRIPT })().then((seen) => {
  console.log("SEEN" + encodeURIComponent(JSON.stringify(seen)) + "END");
});
</script>"""


def drive(page, script):
    """What `script` returns, as the body of an async function at the end of that page."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs Chromium: apt-get install chromium")
    driven = page.with_name("driven.html")
    driven.write_text(page.read_text() + _DRIVER.replace("SCRIPT", script))
    options = ["--headless", "--disable-gpu", "--disable-background-networking"]
    options += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium refuses root otherwise.
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"]
    options += ["--remote-debugging-port=0", f"--user-data-dir={page.parent}/profile"]
    command = ["timeout", "60", browser, *options, "--window-size=1400,1000", driven.as_uri()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        for line in process.stderr:
            assert "Uncaught" not in line or process.terminate(), line
            if found := re.search("SEEN(.*)END", line):
                process.terminate()
                return json.loads(unquote(found[1]))
    raise AssertionError("the page never finished")
