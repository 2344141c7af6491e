"""The embedded market's process: `python -m tender.embedded.background HOME LOCK_FD`."""

from __future__ import annotations

import logging
import os
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

from tender.embedded.home import Home, Running
from tender.errors import TenderError
from tender.runtime import activity, logs
from tender.runtime.signals import stop_on_signals
from tender.runtime.tuning import collect_seldom, tune_process

_log = logging.getLogger("tender.embedded")
_LOG_BYTES = 10 * 2**20


def _run(home: Home) -> None:
    stopping = stop_on_signals()
    home.record_pid(os.getpid())
    # Imported after that: `tender down` may come while these load.
    collect_seldom()
    from tender.embedded.assembly import assemble
    from tender.embedded.idle import has_work
    from tender.embedded.in_process import InProcess
    from tender.embedded.market_toml import MarketToml

    market = MarketToml.read(home.path / "market.toml")
    with InProcess() as launcher:
        addresses = assemble(home, market, launcher)
        tune_process()
        home.announce(Running(os.getpid(), addresses.gateway, addresses.agents, background=True))
        while not stopping.wait(1.0) and _is_mine(home):
            idle = activity.PROCESS.idle_seconds() > market.idle_seconds
            if idle and not has_work(home, addresses.gateway):
                break
        if _is_mine(home):
            home.withdraw()


def _is_mine(home: Home) -> bool:
    """False once the home has been deleted, also if another market has since started there."""
    return home.pid() == os.getpid()


def main() -> None:
    home = Home(Path(sys.argv[1]))
    os.set_inheritable(int(sys.argv[2]), False)
    logs.configure(handler=RotatingFileHandler(home.log, maxBytes=_LOG_BYTES, backupCount=1))
    status = 0
    try:
        _run(home)
    except TenderError as error:
        print(error, file=sys.stderr, flush=True)
        status = error.exit_status
    except Exception as error:
        _log.exception("the market ended")
        cause = getattr(error, "strerror", None) or type(error).__name__
        print(f"{cause}. See {home.log}.", file=sys.stderr, flush=True)
        status = 1
    if _is_mine(home):
        (home.path / "market.pid").unlink(missing_ok=True)
    # Everything has drained. A thread still inside a call must not keep the home locked.
    os._exit(status)


if __name__ == "__main__":
    main()
