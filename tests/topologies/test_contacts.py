"""Traces of contacts, as they are published."""

import random

import pytest

import topologies
from launch import solve
from launch.deploy.hosts import places_of
from launch.run.fault_schedule import read_schedule

ONE = "0 CONN 0 1 up\n10 CONN 0 1 down\n12 CONN 1 2 up\n300 CONN 1 2 down\n310 CONN 0 2 up\n400 CONN 0 2 down\n"
SNAP = "1 2 1082040961\n2 3 1082041061\n3 1 1082041161\n1 2 1082041261\n"
HAGGLE = "1\t2\t100\t110\t1\t0\n1\t2\t400\t450\t2\t290\n2\t3\t120\t130\t1\t0\n3\t1\t200\t260\t1\t0\n"
SPANS = "1 2 100 110\n1 2 400 450\n2 3 120 130\n3 1 200 260\n2 1 410 420\n1 3 210 220\n"
EVENTS = "0,a,b,up\n100,a,b,down\n100,b,c,up\n900,b,c,down\n"
SIGHTINGS = "140 15 31\n160 15 22\n500 22 31\n520 31 15\n"

OF_ONE = {"0 1": [0, 10], "1 2": [12, 300], "0 2": [310, 400]}
OF_SNAP = {"1 2": [0, 20, 300, 320], "2 3": [100, 120], "1 3": [200, 220]}
OF_HAGGLE = {"1 2": [0, 10, 300, 350], "2 3": [20, 30], "1 3": [100, 160]}
OF_EVENTS = {"a b": [0, 100], "b c": [100, 900]}
OF_SIGHTINGS = {"15 31": [0, 20, 380, 400], "15 22": [20, 40], "22 31": [360, 380]}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "trace").write_text(text)
        return tmp_path / "trace"

    return save


def links(graph):
    names = dict(graph.nodes(data="name"))
    return {" ".join(sorted([names[a], names[b]])): times for a, b, times in graph.edges(data="contacts")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ONE, OF_ONE),
        ("0 C M1 0 2 500\n" + ONE + "401 DE M1 0 2\n", OF_ONE),
        (ONE + "2 CONN 1 0 up wifi\n5 CONN 1 0 down wifi\n", OF_ONE),
        (SNAP, OF_SNAP),
        ("# SRC DST UNIXTS\n" + SNAP, OF_SNAP),
        ("i j t\n" + SNAP, OF_SNAP),
        (HAGGLE, OF_HAGGLE),
        (SPANS, OF_HAGGLE),
        ("i j start end\n" + SPANS, OF_HAGGLE),
        ("time,source,target,state\n" + EVENTS, OF_EVENTS),
        ("t,i,j,active\n900,c,b,0\n0,a,b,1\n100,b,a,0\n100,b,c,1\n", OF_EVENTS),
        ("t,i,j,kind\n0,a,b,UP\n100,a,b,DOWN\n100,b,c,UP\n900,a,b,DOWN\n", OF_EVENTS),
        ("t i j\n" + SIGHTINGS, OF_SIGHTINGS),
        ("t i j active\n" + SIGHTINGS.replace("\n", " 1\n"), OF_SIGHTINGS),
        ("# t i j\n" + SIGHTINGS, OF_SIGHTINGS),
    ],
)
def test_a_published_trace_gives_its_contacts_and_as_a_topology_its_links(text, expected, saved):
    assert links(topologies.load_contacts(saved(text))) == expected
    assert links(topologies.load_contacts(saved(text), largest_component=True)) == expected
    assert links(topologies.load(saved(text))).keys() == expected.keys()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (EVENTS, OF_EVENTS),
        ("a b 0 100\nb c 100 900\n", OF_EVENTS),
        (SIGHTINGS, OF_SIGHTINGS),
        ("0 10 0 1\n0 10 1 2\n0 10 2 3\n0 10 3 4\n", {f"{i} {i + 1}": [0, 10] for i in range(4)}),
    ],
)
def test_what_the_columns_hold_can_stand_for_a_header(text, expected, saved):
    assert links(topologies.load_contacts(saved(text))) == expected


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 20 60\n2 3 40 60\n", '"start end source target" or "source target start end"'),
        ("1 2 1 5000\n2 3 1 6000\n3 1 2 7000\n1 3 1 8000\n", '"source target weight time"'),
        ("7 8 100\n7 8 200\n", '"time source target" or "source target time"'),
        ("1 2 100 110 7 7 7\n", "Haggle's order is source target start end"),
        ("t,i,j,state\n0,a,b,up\n5,a,b,dwon\n", 'line 3: "dwon" is no state'),
        ("start,end,i,j,state\n0,5,a,b,up\n5,9,a,b,down\n", 'line 3: .* says "down"'),
        (ONE + "500 CONM 0 1 up\n", "line 7: .* no event of the ONE"),
    ],
)
def test_a_doubtful_trace_is_refused_by_its_layout(text, message, largest, saved):
    with pytest.raises(topologies.TopologyError, match=message) as refusal:
        topologies.load_contacts(saved(text), largest_component=largest)
    assert "--" not in str(refusal.value).partition("trace")[2]


@pytest.mark.parametrize(
    "text",
    [
        SIGHTINGS,
        SIGHTINGS.replace("\n", " MED NUR\n"),
        "20 0 1\n40 0 2\n60 0 3\n",
        "0.5 1 2\n1.5 2 3\n2.5 3 1\n",
        "100 110 1 2\n120 130 2 3\n200 260 3 1\n",
        "100 1 2\n207 3 4\n333 5 6\n450 1 7\n",
        EVENTS,
    ],
)
def test_times_in_the_first_column_are_not_taken_for_agents(text, saved):
    with pytest.raises(topologies.TopologyError, match='"time source target"') as refusal:
        topologies.load(saved(text))
    assert "--largest-component" not in str(refusal.value) and "--topology-format" not in str(refusal.value)


def test_links_that_could_as_well_be_sightings_bring_a_note(saved):
    assert "may hold times" in topologies.load(saved("8 1 3\n23 1 2\n567 1 4\n")).graph["notes"][0]
    assert "may hold times" not in str(topologies.load(saved("0 1 3\n2 1 2\n3 1 4\n")).graph["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("order", ["{t} {i} {j}", "{i} {j} {t}", "{t} {end} {i} {j}", "{i} {j} {t} {end}"])
def test_no_random_trace_is_misread_and_few_are_refused(order, saved):
    read = 0
    for seed in range(40):
        rng = random.Random(seed)
        agents = rng.sample(range(rng.choice([12, 2000])), rng.randint(3, 12))
        times = sorted(20 * rng.randrange(500) for _ in range(60))
        pairs = [sorted(rng.sample(agents, 2)) for _ in times]
        rows = (order.format(t=t, end=t + 40, i=i, j=j) for t, (i, j) in zip(times, pairs, strict=True))
        try:
            graph = topologies.load_contacts(saved("\n".join(rows)), largest_component=True)
        except topologies.TopologyError:
            continue
        assert {int(name) for _, name in graph.nodes(data="name")} <= set(agents)
        read += 1
    assert read >= 20


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (topologies.load_contacts, "start,end,source,target\n#N/A,12,a,b\n20,31,b,c\n"),
        (topologies.load_contacts, "start,end,source,target\n0,12,a,#REF!\n20,31,a,c\n"),
        (topologies.load, "a b\n#VALUE! c\nb c\n"),
        (topologies.load, "a;b\nb;#NV\n"),
        (topologies.load, "a: b c\nb: a #N/A\nc: a\n"),
        (lambda path: topologies.load(path, radius=5), "name,x,y\n#N/A,0,0\nb,1,1\nc,2,2\n"),
        (lambda path: solve(data=path, topology="ring1", engine="sim"), "1 1:2\n#N/A 1:3\n2 1:4\n3 1:5\n"),
        (lambda path: places_of(str(path), [0, 1]), "alpha\n#N/A\nbeta\n"),
        (lambda path: read_schedule(path, ["0", "1"], [[1], [0]]), "1 kill 0\n#DIV/0! restart 0\n"),
    ],
)
def test_a_spreadsheet_s_error_is_no_comment_and_no_agent(read, text, saved):
    with pytest.raises(ValueError, match=r"line 2: .* spreadsheet's error"):
        read(saved(text))


def test_a_comment_may_speak_of_errors(saved):
    assert links(topologies.load(saved("####\n# N/A rows are gone\n#NAME,NAME\na,b # was #N/A\n"))) == {"a b": None}


def test_an_agent_with_only_contacts_of_no_length_is_not_to_be_left_out(tmp_path):
    (tmp_path / "trace.txt").write_text("i j start end\n1 2 121 121\n1 3 130 250\n3 4 200 320\n")
    with pytest.raises(topologies.TopologyError, match="give those a length") as refusal:
        topologies.load_contacts(tmp_path / "trace.txt")
    assert "--largest-component" not in str(refusal.value)
