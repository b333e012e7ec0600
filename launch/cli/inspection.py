"""Commands that look at a run or a network, or pass an order to a running launcher."""

import contextlib
import json
import sys
import time
from argparse import Namespace

import networkx as nx

from agent.errors import Exit, InputError
from agent.methods import proves
from agent.runtime.journal import printable
from launch.cli.running import given_settings
from launch.folder.logs import log_lines
from launch.folder.run_folder import RunFolder
from launch.folder.site_folder import SiteFolder, find_folder
from launch.names import COORDINATOR, find_agent
from launch.run import control_socket
from launch.run.status import read_status
from launch.settings import make_settings
from launch.views import allocation_table
from launch.views.model_table import as_text
from launch.views.terminal import number, progress_line, revision_lines, waiting_line
from launch.world.network import load_network, names_of
from topologies import FAMILIES


def order(given: Namespace) -> int:
    wipe = ["--wipe"] if getattr(given, "wipe", False) else []
    for line in control_socket.call(RunFolder.find(given.run), given.name, *given.agents, *wipe).split("\n"):
        print(printable(line))
    return Exit.OK


def change(given: Namespace) -> int:
    words = [f"--links={links}" for links in getattr(given, "links", ())]
    words += [f"--data={given.data.absolute()}"] if getattr(given, "data", None) else []
    for line in control_socket.call(RunFolder.find(given.run), given.name, given.agent, *words).split("\n"):
        print(printable(line))
    return Exit.OK


def stop(given: Namespace) -> int:
    folder = RunFolder.find(given.run)
    control_socket.call(folder, "stop")
    while folder.is_running():
        time.sleep(0.05)
    result = folder.read_result()
    print(f"{result['status']} at hop {result['hops']:,}; see {folder.shown / 'result.json'}" if result else "stopped")
    return Exit.OK


def status(given: Namespace) -> int:
    folder = find_folder(given.run)
    found = folder.status() if isinstance(folder, SiteFolder) else read_status(folder)
    if given.json:
        print(json.dumps(found))
        return Exit.OK

    def shown(state: str) -> str:
        return "ended" if state == "down" and found["status"] in ("converged", "partial", "stopped") else state

    print(f"{folder.shown}: {'resting' if found.get('resting') else found['status']}")
    if isinstance(folder, SiteFolder):
        bound = found[proves(folder.spec)]
        awaited = ", ".join(map(str, found["awaited"][:12]))
        certified = "not yet" if bound is None else number(bound)
        print(f"hop {found['hops']:,}  certified {certified}" + (f"  waiting for agents {awaited}" if awaited else ""))
    else:
        waiting = waiting_line(found, not folder.declared.why_not_remove())
        print(f"{progress_line(found, proves(folder.spec), folder.declared.convex)}  {waiting}".strip())
        print(f"coordinator: {f'process {pid}' if (pid := found['coordinator']['pid']) else shown('down')}")
    for token in found.get("tokens", ()):
        place = "ended at" if token.get("ended") else "last seen at"
        print("token {number}: {} agent {agent}, hop {hop:,}, generation {generation}".format(place, **token))
    print(f"{'agent':>6}  {'state':<8} {'pid':<8} name")
    for agent in found["agents"]:
        print(f"{agent['id']:>6}  {shown(agent['state']):<8} {agent['pid'] or '-':<8} {printable(agent['name'])}")
    for line in revision_lines(found.get("revisions", [])):
        print(printable(line))
    if isinstance(folder, SiteFolder) and (result := folder.result()):
        if result["status"] == "stopped":
            lines = [result["reason"]]
        else:
            lines = allocation_table.as_text(result, folder.names) if "prices" in result else as_text(result)
        for line in ("", *lines):
            print(printable(line))
    return Exit.OK


def logs(given: Namespace) -> int:
    folder = find_folder(given.run)
    if isinstance(folder, SiteFolder):
        if given.agent not in (None, str(folder.config.id), folder.config.name):
            raise InputError(f"{folder.shown} has only the log of agent {folder.config.id}")
        paths = {folder.config.id: folder.log}
    elif given.agent is None:
        paths = {i: folder.log_of(i) for i in range(len(folder.names))}
    else:
        agent = COORDINATOR if given.agent == "coordinator" else find_agent(given.agent, folder.names)
        paths = {agent: folder.log_of(agent)}
    merged = given.agent is None and not isinstance(folder, SiteFolder)
    for line in log_lines(paths, folder.events if merged else None, lambda: given.follow and folder.is_running()):
        print(line, flush=given.follow)
    if not any(path.exists() for path in paths.values()):
        print("no log has been written yet", file=sys.stderr)
    return Exit.OK


def report(given: Namespace) -> int:
    from launch.views.report import write_report

    print(write_report(find_folder(given.run)))
    return Exit.OK


def watch(given: Namespace) -> int:
    from launch.views.live_server import Server

    server = Server(RunFolder.find(given.run), given.port)
    print(server.address, flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        server.wait(None)
    return Exit.OK


def topologies(given: Namespace) -> int:
    if given.network is None:
        for name, family in FAMILIES.items():
            print(f"{name + family.sizes:<13} {family.about}")
        print(
            "or a file: GML, GraphML, GEXF, Pajek, node-link JSON, a list of links or of neighbours, a matrix, "
            "or coordinates with --radius"
        )
        return Exit.OK
    settings = make_settings(given_settings(given) | {"topology": given.network})
    graph = load_network(settings.network, settings.solving.seed)
    degrees = [degree for _, degree in graph.degree]
    names = names_of(graph)
    exact = len(graph) <= 1000 and graph.number_of_edges() <= 10_000
    diameter = nx.diameter(graph) if exact else f"at least {nx.approximation.diameter(graph, seed=0)}"
    print(f"{len(graph):,} agents, {graph.number_of_edges():,} links")
    print(f"degree {min(degrees)} to {max(degrees)}, mean {sum(degrees) / len(degrees):.2f}; diameter {diameter}")
    for note in graph.graph["notes"]:
        print(printable(f"note: {note}"))
    for i in range(min(len(graph), 50)):
        around = " ".join(map(str, sorted(graph[i])[:20])) + (" ..." if degrees[i] > 20 else "")
        print(printable(f"{i:>4}{'' if names[i] == str(i) else ' ' + names[i]}: {around}"))
    if len(graph) > 50:
        print(f"     and {len(graph) - 50:,} more")
    return Exit.OK
