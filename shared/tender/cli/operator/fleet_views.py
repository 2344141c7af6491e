"""An agent's machines as text."""

from __future__ import annotations

from collections.abc import Sequence

from tender.cli.output import note, print_table, say
from tender.money import format_dollars_short
from tender.runner.tokens import VARIABLE
from tender.runtime.transport import Address
from tender.sdk import operator_views as views
from tender.units import format_size


def show_token(made: views.HostToken) -> None:
    note(f"On each host, with Tender installed (the invitation is {made.id}):")
    say(f"export {VARIABLE}={made.token}")
    say(f"tender host join {made.address} --rate 0.10")
    if Address.parse(made.address).is_loopback:
        note("Only this machine can reach that address. For others, set `hosts.listen`.")


def show_invitations(invitations: Sequence[views.Invitation]) -> None:
    rows = (
        [
            each.id,
            f"{each.create_time:%Y-%m-%d %H:%M}",
            "yes" if each.admits_new else "no",
            ", ".join(each.hosts),
        ]
        for each in invitations
    )
    print_table(("Invitation", "UTC", "Admits new hosts", "Hosts"), rows)


def show_machines(machines: Sequence[views.Machine]) -> None:
    if not machines:
        say("No machines. `tender host invite` lets a host join.")
        return
    numbers = ("Cores", "Speed", "Memory", "An hour", "Steps", "Use", "Cost", "Of it idle")
    rows = (
        [
            each.name,
            each.state
            + ", drained" * (each.drained and each.state == "lost")
            + (f" until {each.keep_until_time:%H:%M:%S}" if each.keep_until_time else ""),
            each.hardware + " (reserved)" * (each.paid_for and each.provider != "host"),
            str(each.vcpus),
            f"{each.core_speed:.1f}" if each.core_speed else "",
            format_size(each.memory_bytes),
            format_dollars_short(each.rate),
            f"{each.steps:,}",
            f"{each.use:.0%}",
            format_dollars_short(each.cost),
            format_dollars_short(each.idle_cost),
            " ".join(each.engines),
        ]
        for each in machines
    )
    print_table(("Name", "State", "Hardware", *numbers, "Engines"), rows, right=numbers)
