"""The live page and the report, in a real browser."""

import http.client
import json
import re
import shlex
from urllib.parse import urlsplit

import pytest

from launch import Cluster
from launch.folder.run_folder import RunFolder
from launch.run.control_socket import call
from launch.views.live_server import Server
from tests.browser import open_page
from tests.support import LAUNCH, background, here, result_of, status_at, wait_for

HOSTILE = ["<script>alert(1)</script>", "=1+1", "</script><img src=x onerror=alert(1)>", "{{script}}"]


@pytest.mark.slow
def test_watch_follows_a_run_through_a_kill_a_cut_and_a_restart_to_its_end(tmp_path):
    options = ["--topology", "ring6", "--features", 30, "--method", "accelerated", "--latency", 0.04, "--tol", 1e-4]
    with open_page() as page, background([*LAUNCH, *options, "--out", tmp_path]) as launcher:
        status_at(tmp_path, 1)
        call(RunFolder(tmp_path), "pause", "5")  # so that it cannot end too soon
        with background([*LAUNCH, "watch", "--run", tmp_path]) as watcher:
            page.goto(watcher.stdout.readline().strip())
            first = page.inner_text("#hops")
            page.locator("#hops").filter(has_not_text=re.compile(f"^{first}$")).wait_for()
            page.click('[data-agent="2"]')
            page.locator("#log", has_text="agent 2 started").wait_for()
            page.click("#kill")
            page.wait_for_selector('[data-agent="2"].down')
            page.click('.grip[data-link="0,1"]', force=True)
            page.wait_for_selector(".link.cut", state="attached")
            page.click("#restart")
            page.wait_for_selector('[data-agent="2"].up')
            page.press('[data-agent="5"]', "Enter")
            page.press("#unpause", "Enter")
            page.locator("#verdict", has_text="Converged").wait_for()
            assert launcher.wait(30) == 0 and page.inner_text("#hops") == f"{result_of(tmp_path)['hops']:,}"
            assert "killed agent 2" in page.inner_text("#events")

            page.reload()  # a finished run is replayed
            page.locator("#play", has_text="Pause").wait_for()
            wait_for(lambda: 2 < int(page.input_value("#moment")) < int(page.get_attribute("#moment", "max")))


def test_the_report_shows_users_names_as_text_and_its_command_repeats_the_run(tmp_path):
    nodes = [{"id": name} for name in HOSTILE]
    links = [{"source": HOSTILE[0], "target": name} for name in HOSTILE[1:]]
    (tmp_path / "net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    (tmp_path / "a b;.csv").write_text(",".join([*HOSTILE, "y"]) + "\n3,2,1,5,1\n1,5,2,1,2\n4,1,7,2,4\n2,2,1,9,3\n")
    options = ["--topology", tmp_path / "net.json", "--data", tmp_path / "a b;.csv", "--target", "y", "--engine", "sim"]
    assert here(*options, "--lower=-1", "--out", tmp_path / "run").returncode == 0
    with open_page(viewport={"width": 390, "height": 800}, color_scheme="dark") as page:
        page.goto((tmp_path / "run/report.html").as_uri())
        assert "Converged" in page.inner_text("#verdict") and page.locator("canvas").count() == 2
        assert all(name in page.inner_text(part) for name in HOSTILE for part in ("#solution", "#agents"))
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert (tmp_path / "run" / page.get_attribute("#agents a", "href")).is_file()
        command = shlex.split(page.inner_text("#command"))
    assert here(*command[3:], "--out", tmp_path / "again").returncode == 0
    assert result_of(tmp_path / "again") == result_of(tmp_path / "run")
    assert re.fullmatch(r"[\d.,e+\n-]*", (tmp_path / "run/trace.csv").read_text().partition("\n")[2])


def test_controls_need_the_secret_the_host_and_the_origin(tmp_path):
    with Cluster(topology="ring3", latency=1, out=tmp_path) as cluster:
        address = urlsplit(Server(RunFolder(tmp_path), 0).address)

        def post(query, **headers):
            connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
            connection.request("POST", f"/order?{query}", '["kill", 1]', headers)
            return connection.getresponse().status, cluster.status()["agents"][1]["state"]

        assert address.hostname == "127.0.0.1"
        assert post("") == post("key=wrong") == (403, "up")
        assert post(address.query, Origin="http://elsewhere.example") == (403, "up")
        assert post(address.query, Host="elsewhere.example") == (403, "up")
        assert post(address.query, Origin=f"http://{address.netloc}") == (200, "down")
