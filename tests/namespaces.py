"""Hosts in network namespaces of our own, on a bridge in one more. Nothing in them can reach anything else."""

import contextlib
import secrets
import shutil
import subprocess

import pytest


class Hosts:
    def __init__(self, count):
        prefix = f"slm{secrets.token_hex(3)}"
        self.names, self.switch = [f"{prefix}-{k}" for k in range(count)], f"{prefix}-switch"
        self.addresses = [f"10.77.0.{k + 1}" for k in range(count)]

    def within(self, k):
        return ["ip", "netns", "exec", self.names[k]]

    def drop(self, k, *matches):
        """Drop what arrives at host k and meets any of these nftables matches."""
        rules = "".join(f"{match} drop; " for match in matches)
        table = f"flush ruleset\ntable inet faults {{ chain in {{ type filter hook input priority 0; {rules}}}; }}\n"
        subprocess.run([*self.within(k), "nft", "-f", "-"], input=table, text=True, check=True)

    def shape(self, k, kbit_per_s, queue_ms):
        """Limit what host k sends, and what it receives."""
        limit = f"root tbf rate {kbit_per_s}kbit burst 4kb latency {queue_ms}ms"
        for name, device in ((self.names[k], "wire"), (self.switch, f"port{k}")):
            subprocess.run(f"tc -n {name} qdisc replace dev {device} {limit}".split(), check=True)


@contextlib.contextmanager
def hosts(count):
    def ip(words):
        subprocess.run(["ip", *words.split()], check=True, capture_output=True)

    if missing := [tool for tool in ("ip", "nft", "tcpdump") if not shutil.which(tool)]:
        pytest.skip(f"the namespace test needs {', '.join(missing)}")
    made = Hosts(count)
    with contextlib.ExitStack() as stack:
        try:
            for name in (made.switch, *made.names):
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
            ip(f"-n {made.switch} link add name hub up type bridge")
            for k, name in enumerate(made.names):
                ip(f"-n {made.switch} link add name port{k} master hub up type veth peer name wire netns {name}")
                ip(f"-n {name} address add {made.addresses[k]}/24 dev wire")
                ip(f"-n {name} link set wire up")
                ip(f"-n {name} link set lo up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
        yield made
