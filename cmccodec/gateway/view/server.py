"""Serving the page and its snapshots."""

import socket
from collections.abc import Callable
from importlib import resources
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec._support.record import whole_number
from cmccodec.gateway._background import BackgroundLoop

_ASSETS = {
    "/": ("page.html", "text/html"),
    "/view.css": ("view.css", "text/css"),
    "/view.js": ("view.js", "text/javascript"),
    "/fleet.js": ("fleet.js", "text/javascript"),
    "/page.js": ("page.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class ViewServer:
    """`snapshot` takes the name of the device that the page shows, and runs on another thread."""

    def __init__(self, snapshot: Callable[[str], dict[str, Any]], *, port: int) -> None:
        self._web = require("aiohttp.web", "view")
        self._snapshot = snapshot
        port = whole_number("the view's port", port, 0, 65_535)
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise CodecError(
                f"cannot serve the view on port {port}: {error.strerror}. "
                "Choose another, or give --view alone for any free one"
            ) from None
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        self._loop = BackgroundLoop()
        self._runner = self._loop.run(self._start(listener))

    def close(self) -> None:
        self._loop.run(self._runner.cleanup())
        self._loop.close()

    async def _start(self, listener: socket.socket) -> Any:
        application = self._web.Application()
        for path in (*_ASSETS, "/snapshot"):
            application.router.add_get(path, self._answer)
        runner = self._web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        await self._web.SockSite(runner, listener).start()
        return runner

    async def _answer(self, request: Any) -> Any:
        # Another site could point its own name at this machine, and so read the signals. Any port
        # passes, since a tunnel may change it.
        if request.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
            return self._web.Response(status=403, text=f"Open this page as {self.url}\n")
        if request.path == "/snapshot":
            snapshot = self._snapshot(request.query.get("device", ""))
            return self._web.json_response(snapshot, headers=_HEADERS)
        name, kind = _ASSETS[request.path]
        text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
        return self._web.Response(text=text, content_type=kind, headers=_HEADERS)
