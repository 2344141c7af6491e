"""Two gateways, two settlement services and some agents, as processes on PostgreSQL and Redis."""

import secrets
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from tender.embedded.processes import Processes
from tender.runtime.keys import key_sha256, new_key
from tender.sdk.admin import Admin
from tests.e2e.faults.actors import acting
from tests.e2e.faults.echo import echoing
from tests.support.servers import Postgres, Redis

_QUICK_TAKEOVER = {"lease_seconds": 3, "drain_seconds": 1, "log_level": "warning"}
_ACTORS_PRICES = {"rogue": 0.0713, "pauper": 0.0531, "notary": 0.0297}


@dataclass
class Cluster:
    processes: Processes
    postgres: Postgres
    redis: Redis
    books_url: str
    gateways: list
    admin: Admin
    echoes: list
    agents: list
    """The names of the real ones."""
    actors: dict


@contextmanager
def cluster(folder, agents, seed):
    with ExitStack() as stack:
        postgres, redis = stack.enter_context(Postgres()), stack.enter_context(Redis())
        proxies = stack.enter_context(ExitStack())
        processes, echoes = stack.enter_context(Processes()), []

        def proxy(target=None):
            """Every call between two services goes through one that repeats messages."""
            echo, address = proxies.enter_context(echoing(seed + len(echoes)))
            echoes.append(echo)
            if target:
                echo.lead_to(target)
            return address

        def start(label, service, url, **settings):
            settings |= {"database_url": url, **_QUICK_TAKEOVER}
            return processes.start(label, service, settings)

        books, inside, operator, secret = postgres.new_database(), new_key(), new_key(), new_key()
        hashes, names = [key_sha256(inside)], [f"agent-{number}" for number in range(agents)]
        gateways = [
            start(
                f"gateway-{n}",
                "gateway",
                books,
                settlement=proxy(
                    start(f"settlement-{n}", "settlement", books, gateway_key_hashes=hashes)
                ),
                settlement_key=inside,
                secret=secret,
                operator_key_hashes=[key_sha256(operator)],
                store=str(folder / "market"),
                upload_seconds=30,
                referees=[*names, "notary"],
                check_share=0.03,
            )
            for n in (1, 2)
        ]
        processes.wait_until_serving()
        admin = stack.enter_context(Admin(gateways[0], operator))
        actors = {}
        for number, (name, price) in enumerate(_ACTORS_PRICES.items()):
            key = admin.add_member(name, "agent").key
            actors[name] = stack.enter_context(
                acting(name, key, gateways[number % 2], price, proxy)
            )
        for number, name in enumerate(names):
            url = postgres.new_database()
            shared = {"store": str(folder / name / "store"), "broker_url": redis.url(number)}
            callable_by = {"agent_key_hashes": hashes, "work_dir": str(folder / name / "work")}
            local = {"vcpus": 4, "machines": [{"threads": 1, "memory": "512MiB", "rate": "$36"}]}
            executor = start(
                f"{name}/executor", "executor", url, local=local, **shared, **callable_by
            )
            second = replace(processes.children[f"{name}/executor-worker"])
            second.start()
            processes.children[f"{name}/executor-worker-2"] = second
            address = start(
                f"{name}/agent",
                "agent",
                url,
                gateway=proxy(gateways[number % 2]),
                api_key=admin.add_member(name, "agent").key,
                signing_key=secrets.token_hex(32),
                estimator=proxy(start(f"{name}/estimator", "estimator", url, **callable_by)),
                estimator_key=inside,
                executor=proxy(executor),
                executor_key=inside,
                advertise=proxy(),
                heartbeat_seconds=1,
                max_guarantee="$1",
                max_consumer_loss="$1000",
                guarantee_after_runs=0,
                strategy_options={"shape": "sloped", "risk_aversion": 0.2 * number},
                **shared,
            )
            echoes[-1].lead_to(address)
        processes.wait_until_serving()
        yield Cluster(processes, postgres, redis, books, gateways, admin, echoes, names, actors)
