"""What the live page and the replay draw, against what the agents really do."""

import itertools
import json
import re

import pytest

from launch import Cluster, solve
from launch.engines.virtual_network import Simulation
from launch.folder.run_folder import RunFolder
from launch.run.lifecycle import Run
from launch.run.status import read_status
from launch.views.live_server import Server
from launch.views.page_content import describe
from launch.views.report import write_report
from tests.browser import open_page
from tests.support import events_of, wait_for

SMALL = {"topology": "ring6", "features": 3, "method": "accelerated"}
HOSTILE = ["<img src=x onerror=alert(1)>", "</script>", "{{script}}", "<b>bold</b>"]
RINGS = "[...document.querySelectorAll('.token')].map((ring) => [+ring.dataset.token, +ring.dataset.holder])"
# How far the first ring's middle is from its agent's, in pixels.
OFFSET = """(agent) => {
  const middle = (box) => [box.x + box.width / 2, box.y + box.height / 2];
  const [a, b] = ['.token', `[data-agent="${agent}"] circle`].map(
    (part) => middle(document.querySelector(part).getBoundingClientRect()));
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}"""
NAMES = """[...document.querySelectorAll('.labels .name')].map(
  (name) => [name.textContent, name.getBoundingClientRect().toJSON()])"""


@pytest.fixture(scope="module")
def page():
    with open_page() as opened:
        yield opened


def network_file(folder, names, links, points=None):
    nodes = [{"id": name} | ({"pos": points[k]} if points else {}) for k, name in enumerate(names)]
    edges = [{"source": names[a], "target": names[b]} for a, b in links]
    (folder / "net.json").write_text(json.dumps({"nodes": nodes, "links": edges}))
    return folder / "net.json"


@pytest.mark.slow
def test_the_page_draws_the_straggler_that_holds_the_token_and_its_kill_brings_a_reissue(page, tmp_path):
    """The straggler's visit takes a quarter of an hour, so the token is sure to be there."""
    network = network_file(tmp_path, HOSTILE, itertools.combinations(range(4), 2))
    out = tmp_path / "run"
    with Cluster(**SMALL | {"topology": network}, compute=0.001, stragglers="0.25:900000", seed=1, out=out):
        folder = RunFolder(out)
        (slow,) = describe(folder)["slow"]
        page.goto(Server(folder, 0).address)
        page.wait_for_selector(f'.token[data-holder="{slow}"][data-doing="computing"]')
        assert page.evaluate(OFFSET, slow) < 1
        assert f"Computing: agent {slow} ({HOSTILE[slow]}), 900000 times slower" in page.inner_text("#now")
        page.locator("#reason", has_text="gone on computing").wait_for()
        assert f"Cut {HOSTILE[0]} – {HOSTILE[1]}" in page.inner_text("#link-buttons")
        assert {text.rstrip("…") for text, _ in page.evaluate(NAMES)} == {name[:23] for name in HOSTILE}
        for _ in range(4):
            page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.id") == "chosen"

        page.click("#kill-holder")
        page.locator("#hit", has_text=f"Killed agent {slow} ({HOSTILE[slow]}), holding the token").wait_for()
        page.locator("#now", has_text="generation").wait_for()
        assert events_of(out, "reissue")
        page.locator("#events tbody tr", has_text="reissued").first.wait_for()
        times = [float(text) for text in page.locator("#events td:first-child").all_inner_texts()]
        assert times == sorted(times, reverse=True)

        answer = {"done": False, "text": "no agent that is up holds the token", "agent": None}
        page.route("**/order?*", lambda route: route.fulfill(json=answer))
        page.click("#pause-holder")
        page.locator("#hit", has_text="Missed: no agent").wait_for()
        page.route("**/state?*", lambda route: route.fulfill(body=""))
        page.locator("#verdict", has_text="The server has gone").wait_for()
        assert page.locator(".agent.up, .token, .grip, #panel button:enabled, #kill-holder:enabled").count() == 0
        page.goto("about:blank")
        page.unroute_all()


@pytest.mark.slow
def test_prices_and_their_imbalance_show_while_the_run_goes_on_and_in_the_report(page, tmp_path):
    units = [{"a": a, "b": 1, "lower": 0, "upper": 50} for a in (0.02, 0.03, 0.05)]
    (tmp_path / "plan").write_text("0.3 pause 0\n")
    options = {"decision": "quadratic", "demand": 60, "latency": 0.02, "faults": tmp_path / "plan", "engine": "sim"}
    with Cluster(units, **options, out=tmp_path / "run") as cluster:
        wait_for(lambda: cluster.status()["agents"][0]["state"] == "paused")
        page.goto(Server(RunFolder(tmp_path / "run"), 0).address)
        page.locator("#figures", has_text=re.compile(r"largest imbalance\d.*price\d")).wait_for()
        page.click("#unpause")
        page.locator("#solution", has_text=re.compile(r"price2\.161.*largest imbalance\d")).wait_for()
        page.goto("about:blank")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"compute": 0.02, "stragglers": "0.2:10"},
        {"compute": 0.02, "stragglers": "0.2:10", "walk": "wave"},
        {"compute": 0.02, "stragglers": "0.2:10", "method": "sgd", "tokens": 3},
        {"flaky": "1:3"},
    ],
)
def test_the_replay_and_the_live_state_name_the_true_holders(options, page, tmp_path, monkeypatch):
    """The truth is who holds each token, or was last sent it, after every step of the simulation."""
    truth = []
    holders = {}
    looks = []
    starts_s = []
    step = Simulation._step
    poll = Run._poll

    def noting_step(simulation, agent, data):
        machines = getattr(agent.protocol, "machines", [agent.protocol])
        before = [machine.keeper.token_at for machine in machines]
        step(simulation, agent, data)
        for number, machine in enumerate(machines):
            if machine.holding:
                holders[number] = agent.me
            elif machine.keeper.token_at != before[number] and machine.keeper.custody.to is not None:
                holders[number] = machine.keeper.custody.to
            if machine.token and machine.token.hop:
                starts_s.append(machine.token.header.started_s)
        truth.append((simulation.now, dict(holders)))

    def looking_poll(run):
        poll(run)
        found = run._activity.describe(None)["holders"]
        looks.extend(one["agent"] == holders[one["number"]] for one in found if one["doing"] != "ended")

    monkeypatch.setattr(Simulation, "_step", noting_step)
    monkeypatch.setattr(Run, "_poll", looking_poll)
    solve(**SMALL | options, latency=0.02, max_hops=48, engine="sim", out=tmp_path)
    assert len(looks) > 10 and all(looks)

    page.goto(write_report(RunFolder(tmp_path)).as_uri())
    drawn = page.evaluate(
        f"""() => Array.from({{ length: moment.max / 3 }}, (_, place) => {{
          moment.value = 3 * place + 1;
          moment.dispatchEvent(new Event('input'));
          return {RINGS};
        }})"""
    )
    agrees = []
    for (seconds, _, _), rings in zip(describe(RunFolder(tmp_path))["moments"][1::3], drawn, strict=False):
        true = next(known for at, known in reversed(truth) if at <= min(starts_s) + seconds)
        agrees += [true[number] == agent for number, agent in rings]
    assert len(agrees) > 0.7 * len(drawn) * options.get("tokens", 1)
    assert all(agrees)


@pytest.mark.slow
def test_the_replay_shows_an_agent_that_was_given_up_as_removed_from_then_on(page, tmp_path):
    (tmp_path / "plan").write_text("0.3 cut 2 3\n0.3 cut 3 4\n")
    solve(**SMALL, latency=0.02, give_up=1, faults=tmp_path / "plan", engine="sim", out=tmp_path / "run")
    page.goto(write_report(RunFolder(tmp_path / "run")).as_uri())
    page.press("#moment", "ArrowLeft")
    assert page.locator('[data-agent="3"].removed').count() == 1
    page.press("#moment", "Home")
    assert page.locator('[data-agent="3"].up').count() == 1


@pytest.mark.slow
def test_a_crowded_map_zooms_and_pans_and_its_labels_never_overlap(page, tmp_path):
    names = [f"A city with number {k}" for k in range(60)]
    network = network_file(tmp_path, names, [(k, k + 1) for k in range(59)], [[k % 10, k // 10] for k in range(60)])
    solve(topology=network, features=2, max_hops=5, engine="sim", out=tmp_path / "run")
    page.goto(write_report(RunFolder(tmp_path / "run")).as_uri())
    page.wait_for_selector(".labels .name")

    def view():
        boxes = [box for _, box in page.evaluate(NAMES)]
        for a, b in itertools.combinations(boxes, 2):
            assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["top"] - b["top"]) >= a["height"] - 1
        return [float(number) for number in page.get_attribute("#network svg", "viewBox").split()]

    whole = view()
    assert 5 < len(page.evaluate(NAMES)) < len(names)
    page.press("#network", "+")
    left, _, width, _ = view()
    page.press("#network", "ArrowRight")
    assert width < whole[2] and view()[0] > left
    page.press("#network", "0")
    assert view() == whole

    box = page.locator("#network").bounding_box()
    x = box["x"] + box["width"] / 2
    y = box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.wheel(0, -500)
    page.wait_for_selector("#network.zoomed")
    left, _, width, _ = view()
    page.mouse.down()
    page.mouse.move(x + 50, y)
    page.mouse.up()
    assert view()[0] < left

    touch = page.context.new_cdp_session(page)
    for kind, apart in (("touchStart", 30), ("touchMove", 90)):
        fingers = [{"x": x - apart, "y": y, "id": 0}, {"x": x + apart, "y": y, "id": 1}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    wait_for(lambda: view()[2] < width / 2)


@pytest.mark.parametrize(("pause_s", "walk"), [(0.5, "sweep"), (5, "sweep"), (0.5, "wave"), (5, "wave")])
def test_a_pause_counts_as_waiting(pause_s, walk, tmp_path):
    (tmp_path / "plan").write_text(f"0.5 pause holder\n{0.5 + pause_s} unpause holder\n")
    result = solve(**SMALL, walk=walk, latency=0.02, faults=tmp_path / "plan", engine="sim")
    assert 0.7 * pause_s < result.time_spent["waiting"] <= pause_s
    assert sum(result.time_spent.values()) == pytest.approx(result.seconds)


@pytest.mark.slow
def test_a_paused_holder_that_had_no_sender_is_still_shown(tmp_path):
    with Cluster(**SMALL | {"topology": "ring3"}, compute=1000, out=tmp_path) as cluster:

        def holders():
            status = read_status(RunFolder(tmp_path), with_activity=True)
            return [(holder["agent"], holder["doing"]) for holder in status.get("holders", ())]

        cluster.status()
        wait_for(lambda: holders() == [(0, "computing")])
        cluster.pause("holder")
        assert holders() == [(0, "paused")]


def test_the_table_of_agents_and_the_logs_count_the_time_of_compute(tmp_path):
    solve(**SMALL, compute=0.1, stragglers="0.2:30", max_hops=30, engine="sim", out=tmp_path)
    content = describe(RunFolder(tmp_path))
    (slow,) = content["slow"]
    visits, seconds, _, _ = content["agents"][slow]
    log = (tmp_path / f"agents/{slow}/agent.log").read_text()
    assert visits and seconds >= 3 * visits
    assert "computed for 3 s" in log and f"{3 * visits:.3f} s computing" in log
