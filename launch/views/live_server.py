"""The live page's server. It listens on loopback, wants the secret with every request, and checks Host and Origin."""

import asyncio
import hmac
import json
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from tornado import httpserver, netutil, web

from agent.errors import InputError
from coordinator.trace import read_rows
from launch.folder.logs import Tail
from launch.folder.run_folder import RunFolder
from launch.names import find_agent
from launch.run import control_socket
from launch.run.status import read_status
from launch.views import page_content
from launch.views.report import render

LOG_LINES = 200
ACTIONS = ("kill", "restart", "pause", "unpause", "cut", "heal")


class Server:
    def __init__(self, folder: RunFolder, port: int) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, "127.0.0.1") if 0 <= port < 65536 else []
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}; choose another --port") from None
        if not self._sockets:
            raise InputError("--port must be from 0 to 65535")
        logging.getLogger("tornado.access").disabled = True  # the secret is in the address
        secret = secrets.token_urlsafe(24)
        self.address = f"http://127.0.0.1:{self._sockets[0].getsockname()[1]}/?key={secret}"
        self._application = web.Application(
            [(r"/(.*)", _Handler, {"folder": RunFolder(folder.shown), "secret": secret, "touch": self._touch})]
        )
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    def wait(self, unread_s: float | None) -> None:
        """Until no page has been open for that long; with None, for ever."""
        self._touch()
        while unread_s is None or time.monotonic() < self._read_at + unread_s:
            time.sleep(0.2)

    def _touch(self) -> None:
        self._read_at = time.monotonic()

    async def _serve(self) -> None:
        httpserver.HTTPServer(self._application, max_body_size=10_000).add_sockets(self._sockets)
        await asyncio.Event().wait()


class _Handler(web.RequestHandler):
    def initialize(self, folder: RunFolder, secret: str, touch: Callable[[], None]) -> None:
        self._folder = folder
        self._secret = secret
        self._touch = touch

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("X-Frame-Options", "DENY")

    def prepare(self) -> None:
        request = self.request
        given = self.get_query_argument("key", "")
        if request.host_name not in ("127.0.0.1", "localhost"):
            self._refuse(403, "this page answers to 127.0.0.1 and localhost only")
        elif request.headers.get("Origin", f"http://{request.host}") != f"http://{request.host}":
            self._refuse(403, "requests from another origin are refused")
        elif not hmac.compare_digest(given.encode(), self._secret.encode()):
            self._refuse(403, "the secret is missing or wrong; open the whole address that `watch` printed")

    async def get(self, route: str) -> None:
        self._touch()
        folder = self._folder
        routes: dict[str, Callable[[], Any]] = {
            "": lambda: render(page_content.describe(folder) | {"served": True}),
            "content": lambda: page_content.describe(folder),
            "state": self._state,
            "log": self._agent_log,
            "open": dict,
        }
        if route == "log":
            self.set_header("Content-Type", "text/plain; charset=utf-8")
        await self._answer(routes.get(route))

    async def post(self, route: str) -> None:
        await self._answer(self._order if route == "order" else None)

    def _state(self) -> dict[str, Any]:
        folder = self._folder
        folder.refresh()
        status = read_status(folder, with_activity=True)
        status["revisions"] = status["revisions"][-page_content.MOST_EVENTS :]
        rows, offset = read_rows(folder.trace, self._number("offset"))
        size = folder.events.stat().st_size
        history = page_content.history(folder) if size != self._number("events") else {"events": None}
        status["agents"] = [agent["state"] for agent in status["agents"]]
        if "time" in status:
            (status["away"],) = folder.conditions.links_away(
                page_content.drawn_links(folder), folder.spec, [status["time"]]
            )
        return {
            **status,
            "rows": page_content.thinned(rows, 100),
            "offset": offset,
            **history,
            "eventBytes": size,
        }

    def _agent_log(self) -> str:
        agent = find_agent(self.get_query_argument("agent", ""), self._folder.names)
        lines = Tail(self._folder.log_of(agent)).read()
        return "\n".join(lines if self._number("all") else lines[-LOG_LINES:])

    def _order(self) -> dict[str, Any]:
        """What was done, and to which agent; or why nothing was."""
        try:
            words = json.loads(self.request.body)
        except (ValueError, RecursionError):
            words = None
        if not isinstance(words, list) or not words or words[0] not in ACTIONS:
            raise InputError('send a list such as ["kill", 7]')
        try:
            text = control_socket.call(self._folder, *map(str, words))
        except InputError as error:
            return {"done": False, "text": str(error), "agent": None}
        hit = re.match(r"\w+ agent (\d+)", text)
        return {"done": True, "text": text, "agent": int(hit[1]) if hit else None}

    def _number(self, name: str) -> int:
        text = self.get_query_argument(name, "0")
        if not (text.isascii() and text.isdigit() and len(text) < 16):
            raise InputError(f"{name} must be a whole number")
        return int(text)

    async def _answer(self, make: Callable[[], Any] | None) -> None:
        if make is None:
            return self._refuse(404, "there is no such page")
        try:
            self.write(await asyncio.to_thread(make))
        except (InputError, OSError) as error:
            self._refuse(400, str(error))

    def _refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(why + "\n")
