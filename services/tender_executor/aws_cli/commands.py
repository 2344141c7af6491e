"""`tender aws`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tender.cli.hosting import EnvFile
from tender.cli.output import JsonFlag, JsonReported, note, print_json, print_table, say
from tender.errors import BadInput, JobFailed
from tender.money import decimal_string, format_money_short, parse_money
from tender.units import format_duration

if TYPE_CHECKING:
    from tender_executor.aws_cli.configured import Configured
    from tender_executor.providers.aws.catalogue import Catalogue

app = typer.Typer(help="Check, price and watch the AWS account that an executor rents from.")

Agent = Annotated[
    str | None, typer.Option(metavar="NAME", help="Take this agent's settings in market.toml.")
]


@app.command()
def preflight(agent: Agent = None, env_file: EnvFile = None, as_json: JsonFlag = False) -> None:
    """Check the account against the settings, and name what is missing. It starts nothing."""
    from dataclasses import asdict

    from tender_executor.aws_cli.preflight import preflight

    found = _configured(agent, env_file)
    findings = list(preflight(found.account, found.bucket))
    if as_json:
        print_json({"checks": [asdict(each) for each in findings]})
    else:
        rows = ([f.check, "ok" if f.passed else "MISSING", f.detail] for f in findings)
        print_table(["check", "result", "detail"], rows)
    if not all(each.passed for each in findings):
        raise JsonReported(1)


@app.command()
def running(agent: Agent = None, env_file: EnvFile = None, as_json: JsonFlag = False) -> None:
    """List what any installation of Tender has running in the region now, as AWS tells it."""
    from tender_executor.aws_cli.inventory import COLUMNS, inventory

    rows = inventory(_configured(agent, env_file).account)
    if as_json:
        print_json({"machines": rows})
    elif rows:
        print_table(COLUMNS, ([_cell(row[column]) for column in COLUMNS] for row in rows))
    else:
        say("Nothing is running.")


@app.command()
def prices(
    save: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Fetch today's prices into this file.")
    ] = None,
    catalogue: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from `us-east-1`, `paper` or a file.")
    ] = None,
    agent: Agent = None,
    env_file: EnvFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the catalogue of machines and prices, or refresh it from the Price List API."""
    from tender_executor.providers.aws.catalogue import Catalogue

    found = _configured(agent, env_file)
    name = catalogue or (found.aws.catalogue if found.aws else "us-east-1")
    is_first = save and save.resolve() == Path(name).expanduser().resolve() and not save.exists()
    shown = Catalogue.read("us-east-1" if is_first else name)
    if save:
        from tender_executor.aws_cli.prices import refreshed

        shown = refreshed(shown, found.account)
        shown.write(save)
        note(f"Saved. Set the executor's `aws.catalogue` to {save.resolve()}, and restart it.")
    shown = shown.model_copy(
        update={key: shown.of(key, list(types)) for key, types in shown.services.items() if types}
    )
    if as_json:
        print_json(shown.model_dump(mode="json"))
    else:
        _print_catalogue(shown)


@app.command()
def smoke(
    cap: Annotated[str, typer.Option(metavar="MONEY", help="The most to spend, such as 1.00.")],
    services: Annotated[
        list[str] | None, typer.Argument(help="ec2, rds or emr; by default all that are set up.")
    ] = None,
    record: Annotated[
        Path, typer.Option(dir_okay=False, help="Add each outcome to this file, as a JSON line.")
    ] = Path("aws-smoke.jsonl"),
    agent: Agent = None,
    env_file: EnvFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Run one tiny real job on each service, confirm its teardown, and record its start-up time."""
    import json
    from dataclasses import asdict

    from tender_executor.aws_cli.smoke import smoke

    found, cap_nanos, outcomes = _configured(agent, env_file), parse_money(cap), []
    if not cap_nanos:
        raise BadInput("--cap must be above zero.")
    with record.open("a") as file, smoke(found.account, found.bucket, cap_nanos) as runner:
        for trial in runner.trials(services or list(found.account.services), cap_nanos):
            worst = format_money_short(trial.worst_nanos)
            note(f"{trial.service}: starting {trial.offer.configuration.id}, at worst {worst}")
            outcome = asdict(runner.run(trial, note))
            outcome["cost"] = decimal_string(outcome.pop("cost_nanos"))
            print(json.dumps(outcome), file=file, flush=True)
            outcomes.append(outcome)
    if as_json:
        print_json({"trials": outcomes})
    else:
        print_table(list(outcomes[0]), ([*map(_cell, each.values())] for each in outcomes))
    if any(each["problem"] or not each["torn_down"] for each in outcomes):
        note("error: the smoke run failed. `tender aws running` lists what is still there.")
        raise JsonReported(JobFailed.exit_status)


def _configured(agent: str | None, env_file: Path | None) -> Configured:
    from tender_executor.aws_cli.configured import Configured

    return Configured.find(agent, env_file)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format_duration(value) if isinstance(value, float) else str(value or "")


def _print_catalogue(catalogue: Catalogue) -> None:
    say(f"Dollars an hour in {catalogue.region}; the oldest price is of {catalogue.dated}.")
    numbers = ["vCPUs", "cores", "speed", "GiB", "net", "disk", "on demand", "spot", "EMR fee"]
    rows = (
        [
            service,
            name + " *" * bool(t.only_if_named),
            *(
                f"{fact:g}" if fact else ""
                for fact in (
                    t.vcpus,
                    t.cores,
                    t.core_speed,
                    t.memory_gib,
                    t.network_gbps,
                    t.disk_gbps,
                )
            ),
            *map(_cell, (t.price, t.spot_price, t.fee)),
        ]
        for service, types in catalogue.services.items()
        for name, t in types.items()
    )
    print_table(["service", "type", *numbers], rows, right=numbers)
    say("Speed is a one-core SPECint score, and net and disk are Gbit/s.")
    if any(t.only_if_named for types in catalogue.services.values() for t in types.values()):
        say("* Offered only if the service's `machines` names it.")
    for source in catalogue.sources:
        say(source)
