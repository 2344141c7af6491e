"""What a machine's vCPUs are worth: how many are whole cores, and how fast one core is.

Speeds are one-core SPECint scores. The scores, and each family's processor and threads, are from
TUM-DIS/cloudspecs (MIT), July 2026. A processor with no score there has an estimate, made from its
nearest scored relative by clock rate or by generation.
"""

from __future__ import annotations

from dataclasses import dataclass

__all__ = ["USUAL_CORE_SPEED", "Processor", "core_equivalents", "ec2_processor"]

USUAL_CORE_SPEED = 5.0
"""Taken for a core of which nothing is known: that of a server of about 2022."""
_SECOND_THREAD = 0.25
"""What a core's second thread adds to its throughput."""


@dataclass(frozen=True)
class Processor:
    """A kind of processor, as EC2 sells it."""

    name: str
    core_speed: float
    threads_per_core: int
    scored: bool = True
    """False if the speed is an estimate."""

    def cores(self, vcpus: float) -> float:
        """The physical cores behind so many vCPUs."""
        return max(min(vcpus, 1.0), vcpus / self.threads_per_core)


_FAMILIES = {
    Processor("Graviton", 1.91, 1): "a1",
    Processor("Graviton2", 3.57, 1): (
        "c6g c6gd c6gn g5g i4g im4gn is4gen m6g m6gd r6g r6gd t4g x2gd"
    ),
    Processor("Graviton3", 4.8, 1): "c7g c7gd c7gn hpc7g m7g m7gd r7g r7gd",
    Processor("Graviton4", 6.17, 1): (
        "c8g c8gb c8gd c8gn i8g i8ge m8g m8gb m8gd m8gn r8g r8gb r8gd r8gn x8g"
    ),
    Processor("Graviton5", 7.7, 1, scored=False): "c9g c9gd m9g m9gd",
    Processor("EPYC Naples", 2.91, 2): "m5a m5ad r5a r5ad t3a",
    Processor("EPYC Rome", 4.39, 2): "c5a c5ad g4ad g5",
    Processor("EPYC Milan", 5.25, 2): "c6a f2 g6 g6e g6f gr6 gr6f inf2 m6a p5 r6a",
    Processor("EPYC Genoa", 6.33, 1): "c7a m7a r7a",
    Processor("EPYC Turin", 8.2, 1, scored=False): "c8a m8a r8a",
    Processor("EPYC Turin, 5 GHz", 9.0, 1, scored=False): "m8azn",
    Processor("Xeon before Sandy Bridge", 2.0, 1, scored=False): "c1 m1 m2 t1",
    Processor("Xeon Sandy and Ivy Bridge", 3.35, 2, scored=False): "cr1 g2 i2 m3 r3",
    Processor("Xeon Ivy Bridge, 2.8 GHz", 3.76, 2): "c3",
    Processor("Xeon Haswell and Broadwell", 3.4, 2, scored=False): (
        "d2 f1 g3 g3s h1 i3 m4 p2 p3 r4 x1 x1e"
    ),
    Processor("Xeon Haswell, one thread", 3.4, 1, scored=False): "t2",
    Processor("Xeon Haswell, 2.9 GHz", 4.09, 2): "c4",
    Processor("Xeon Skylake and Cascade Lake", 3.9, 2, scored=False): (
        "d3 d3en g4dn i3en m5 m5d m5dn m5n p3dn r5 r5b r5d r5dn r5n t3 vt1 u-3tb1 u-6tb1 u-9tb1 "
        "u-12tb1 u-18tb1 u-24tb1"
    ),
    Processor("Xeon Skylake and Cascade Lake, 3 GHz", 4.38, 2): "c5 c5d c5n dl1 inf1 p4d p4de",
    Processor("Xeon Skylake, 4 GHz", 5.0, 2, scored=False): "z1d",
    Processor("Xeon Cascade Lake, 4.5 GHz", 5.5, 2, scored=False): "m5zn x2iezn",
    Processor("Xeon Ice Lake", 4.94, 2): (
        "c6i c6id c6in i4i m6i m6id m6idn m6in r6i r6id r6idn r6in trn1 trn1n x2idn x2iedn"
    ),
    Processor("Xeon Sapphire Rapids", 5.94, 2): (
        "c7i c7i-flex m7i m7i-flex p5en r7i r7iz u7i-12tb u7i-6tb u7i-8tb u7in-16tb u7in-24tb "
        "u7in-32tb"
    ),
    Processor("Xeon Emerald Rapids", 6.2, 2, scored=False): "g7e i7i i7ie p6-b200 p6-b300",
    Processor("Xeon Granite Rapids", 7.0, 2, scored=False): (
        "c8i c8i-flex c8ib c8id c8in c8ine m8i m8i-flex m8ib m8id m8idb m8idn m8in m8ine r8i "
        "r8i-flex r8ib r8id r8idb r8idn r8in x8i"
    ),
}
_PROCESSORS = {name: each for each, names in _FAMILIES.items() for name in names.split()}


def ec2_processor(machine: str) -> Processor | None:
    """That of an instance type such as `c7g.xlarge` or `db.m5.large`, if the name is one."""
    family, _, size = machine.strip().lower().removeprefix("db.").partition(".")
    sized = size.endswith(("nano", "micro", "small", "medium", "large")) or "metal" in size
    return _PROCESSORS.get(family) if sized else None


def core_equivalents(threads: float, cores: float) -> float:
    """How many whole cores' work so many threads do on these cores."""
    return min(threads, cores) + _SECOND_THREAD * min(max(threads - cores, 0.0), cores)
