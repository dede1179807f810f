"""Serving the dashboard to this machine alone."""

from __future__ import annotations

import os
import socket
import threading
import warnings
import webbrowser
from collections.abc import Callable
from importlib import import_module

from crowdbid.errors import InputError, require_extra

_HOST = "127.0.0.1"
_ENVIRONMENT = {
    "SOLARA_APP": "crowdbid.plots.dashboard.page",
    "SOLARA_CHECK_HOOKS": "off",  # The check complains of Mesa's own components.
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_TITLE": "crowdbid",
}


def serve_dashboard(
    port: int = 8765, *, browser: bool = True, on_ready: Callable[[str], object] = print
) -> None:
    """Serve the dashboard on 127.0.0.1 until interrupted.

    Call this once in a process, before anything imports Solara.

    Args:
        port: The port to listen on. 0 picks a free one.
        browser: Whether to open the page in your browser.
        on_ready: A function that gets the page's address.
    """
    for module in ("solara", "altair"):
        require_extra(module, "dashboard")
    try:
        listener = socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot serve on port {port}: {error}. Choose another with --port, or 0 for any."
        ) from None
    with listener:
        os.environ.update(_ENVIRONMENT)
        # This advice is for pages embedded in other sites.
        warnings.filterwarnings("ignore", message="Cookies with samesite=none require https")
        import uvicorn

        # Solara's own command would also ask the internet for a newer version.
        app = import_module("solara.server.starlette").app
        address = f"http://{_HOST}:{listener.getsockname()[1]}"
        on_ready(address)
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)
        uvicorn.Server(config).run([listener])
