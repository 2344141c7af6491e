"""The provider whose machines are workers of the operator's standalone Spark cluster."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from tender.engines.sandbox import Sandbox
from tender.engines.spark import SparkEngine
from tender.engines.spark_sql import SparkSqlEngine
from tender.engines.spark_submit import Spark
from tender.engines.work import Engine
from tender.fleet.placement import Pool
from tender.money import parse_money
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender_executor.providers.cluster_settings import ClusterSettings
from tender_executor.providers.interface import SHARED, Attempt, Menu, Site, likely_startups
from tender_executor.providers.spark_menus import with_sql
from tender_executor.providers.staging import remove_orphans, staged, unstage

_HEAP_SHARE = 0.75
"""Of a worker's memory. The rest is for the JVM itself and for Python."""
_PARTITIONS_PER_CORE = 4


class ClusterProvider:
    """A step gets whole workers, and its driver runs on this host.

    The driver needs the network, so it has no sandbox. SQL is confined by its session.
    """

    name = "cluster"

    def __init__(self, settings: ClusterSettings, site: Site) -> None:
        self._settings, self._site = settings, site
        nodes = settings.nodes
        self.pool = Pool(self.name, nodes * settings.cores, nodes * settings.memory, nodes)
        doublings = (2**power for power in range(1, nodes.bit_length()))
        self._sizes = sorted(set(settings.sizes or (*doublings, nodes)))
        self._sandbox = Sandbox(allow_unsandboxed=True, network=True)

    def offers(self, job: job_pb2.Job) -> Menu:
        settings, spark = self._settings, self._spark(self._settings.nodes)
        scripts, sql = SparkEngine(spark), SparkSqlEngine(spark)
        if job.dedicated:
            return Menu(refusals=[SHARED.format("the Spark cluster")])
        if not scripts.suits(job):
            menu = Menu()
        elif settings.allow_scripts:
            menu = self._menu(scripts, job)
        else:
            menu = Menu(refusals=["the cluster takes no scripts (see `cluster.allow_scripts`)"])
        for_sql = partial(self._menu, sql, job)
        return with_sql(menu, job, for_sql, settings.region, settings.least_sql_size)

    def run(self, attempt: Attempt) -> None:
        """The driver dies with its worker, so an attempt that is taken over begins again."""
        chosen = attempt.configuration
        kind = SparkEngine if chosen.engine == SparkEngine.name else SparkSqlEngine
        limits = replace(attempt.limits, memory_bytes=self._settings.driver_memory)
        with staged(replace(attempt, limits=limits), self._site) as work:
            kind(self._spark(chosen.nodes)).run(work)

    def tear_down(self, attempt: Attempt) -> bool:
        unstage(attempt, self._site)
        return True

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        remove_orphans(self._site, live_attempts)

    def _spark(self, nodes: int) -> Spark:
        settings = self._settings
        shape = {
            "spark.cores.max": str(nodes * settings.cores),
            "spark.executor.cores": str(settings.cores),
            "spark.executor.memory": f"{int(settings.memory * _HEAP_SHARE) // 2**20}m",
            "spark.sql.shuffle.partitions": str(_PARTITIONS_PER_CORE * nodes * settings.cores),
        }
        return Spark(self._sandbox, settings.master, shape | settings.conf)

    def _menu(self, engine: Engine, job: job_pb2.Job) -> Menu:
        if refusal := engine.refusal(job):
            return Menu(refusals=[f"{engine.name} on the cluster: {refusal}"])
        return Menu([self._offer(engine, nodes) for nodes in self._sizes])

    def _offer(self, engine: Engine, nodes: int) -> executor_pb2.Offer:
        settings = self._settings
        return executor_pb2.Offer(
            configuration=machines_pb2.Configuration(
                id=f"{self.name}-x{nodes}-{engine.name}",
                provider=self.name,
                engine=engine.name,
                machine=settings.hardware,
                nodes=nodes,
                vcpus=settings.cores,
                memory_bytes=settings.memory,
                region=settings.region,
            ),
            billing=machines_pb2.Billing(
                nanos_per_hour=nodes * parse_money(settings.rate), billed_startup_share=1
            ),
            kinds=engine.kinds,
            startup_seconds=likely_startups(engine.startup_seconds),
            is_default=nodes == self._sizes[-1],
        )
