"""The genetic algorithm in its MapReduce form, with dynamic demes.

Each generation is regrouped at random into demes (the map), each deme breeds and scores its
offspring (the reduce), and the fittest of parents and offspring survive. A deme's random numbers
follow from the seed, the generation and its number, so it does not matter where it runs.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from cdnbase.parallel.executor import Executor
from controller.strategies.telco.assignment import Assigner, Fitness
from controller.strategies.telco.breeding import founder, offspring
from controller.strategies.telco.local_search import improved
from controller.strategies.telco.problem import PlacementProblem


@dataclass(frozen=True)
class Rules:
    seed: int
    population: int = 500
    demes: int = 10
    selection: float = 0.9
    mutation: float = 0.001
    # Checkpoints are named after the repr, and those without local search keep their names.
    local_search: bool = field(default=False, repr=False)


class Generation(NamedTuple):
    number: int
    genomes: Ints
    """Individuals as bits, fittest first. In this form they are a quarter of the size to send."""
    costs: Floats
    barren: int
    """How many generations in a row have had no offspring that survived."""

    def best(self, problem: PlacementProblem) -> Bools:
        return _held(self.genomes[0], problem)


class _Deme(NamedTuple):
    generation: int
    number: int
    size: int
    parents: Ints | None = None
    cost_to_beat: float = np.inf


def evolve(
    problem: PlacementProblem,
    rules: Rules,
    start: Generation | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Generator[Generation, None, None]:
    """Every generation after `start`, or from the first, until the caller closes the iterator."""
    count = max(1, min(rules.demes, rules.population // 2))
    assigner = Assigner(problem)
    with Executor((assigner, rules), scheduler, workers) as executor:
        current = start
        while True:
            number = current.number + 1 if current else 0
            shuffled = np.random.default_rng([rules.seed, number]).permutation(rules.population)
            demes = (
                _Deme(number, n, len(members), current.genomes[members], current.costs[-1])
                if current
                else _Deme(number, n, len(members))
                for n, members in enumerate(np.array_split(shuffled, count), 1)
            )
            born = [child for brood in executor.map(_breed, demes) for child in brood]
            living = [*zip(current.costs, current.genomes, strict=True)] if current else []
            if rules.local_search:
                born += _polish(assigner, living + born, [rules.seed, number, count + 1])
            fittest = sorted(living + born, key=lambda individual: individual[0])
            costs, genomes = map(np.array, zip(*fittest[: rules.population], strict=True))
            barren = current.barren + 1 if current and not born else 0
            yield (current := Generation(number, genomes, costs, barren))


def _breed(shared: tuple[Assigner, Rules], deme: _Deme) -> list[tuple[float, Ints]]:
    """The cost and genome of each of a deme's offspring that beats the least fit of the living."""
    assigner, rules = shared
    problem, rng = assigner.problem, np.random.default_rng([rules.seed, *deme[:2]])
    # Freeing one large block makes glibc keep freed memory. Without it, a fresh worker can spend
    # a quarter of its time taking the same pages from the kernel for every offspring.
    np.empty(30 * 2**20, np.uint8)
    brood: list[tuple[float, Ints]] = []
    if deme.parents is None:
        for _ in range(deme.size):
            child = founder(problem, rng)
            brood.append((assigner.assign(child).cost, np.packbits(child, axis=1)))
        return brood
    fitness = Fitness(assigner, _held(deme.parents[0], problem))
    for _ in range(deme.size):
        # Both may be the same. Two strangers' child loses many objects that each has only one
        # copy of, so without such near clones a large first generation is never bettered.
        mother, father = (_held(deme.parents[n], problem) for n in rng.integers(deme.size, size=2))
        child = offspring(problem, mother, father, rules.selection, rules.mutation, rng)
        if (cost := fitness(child)) < deme.cost_to_beat:
            brood.append((cost, np.packbits(child, axis=1)))
    return brood


def _polish(
    assigner: Assigner, living: list[tuple[float, Ints]], seed: list[int]
) -> list[tuple[float, Ints]]:
    """What local search makes of the fittest individual, if that is fitter still."""
    problem, (least, genome) = assigner.problem, min(living, key=lambda individual: individual[0])
    held = improved(problem, _held(genome, problem), np.random.default_rng(seed))
    cost = assigner.assign(held).cost
    return [(cost, np.packbits(held, axis=1))] if cost < least else []


def _held(genome: Ints, problem: PlacementProblem) -> Bools:
    return np.unpackbits(genome.view(np.uint8), axis=1, count=problem.objects).view(bool)
