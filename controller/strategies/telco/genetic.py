"""The `genetic` strategy."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Annotated

from pydantic import Field

from cdnbase.options import Duration
from controller.strategies.telco.checkpoint import Checkpoint
from controller.strategies.telco.evolution import Generation, Rules, evolve
from controller.strategies.telco.instance import Instance
from controller.strategies.telco.problem import PlacementProblem
from controller.strategy import STRATEGIES, Context, Plan, PushStrategy, Slot
from topologies.fields import Cost, Share

_Positive = Annotated[int, Field(ge=1)]


@STRATEGIES.register("genetic")
class Genetic(PushStrategy):
    """Pushes the best placement that Li and Simon's genetic algorithm finds.

    It stops after `patience` generations in a row without a surviving offspring, after
    `generations`, or when a slot's `time_budget` is spent. Each generation is kept in the folder
    `checkpoint`, from which the same search goes on when it is run again.

    `local_search` is not in the paper. It improves the fittest individual of each generation.
    """

    def __init__(
        self,
        context: Context,
        *,
        population: Annotated[int, Field(ge=2, le=100_000)] = Rules.population,
        generations: Annotated[int, Field(ge=0)] = 350,
        patience: _Positive = 5,
        selection: Share = Rules.selection,
        mutation: Share = Rules.mutation,
        demes: _Positive = Rules.demes,
        push_weight: Cost = 0.0,
        time_budget: Duration | None = None,
        checkpoint: Annotated[str, Field(min_length=1)] | None = None,
        workers: _Positive | None = None,
        local_search: bool = False,
    ) -> None:
        super().__init__(context)
        self._breeding = (population, demes, selection, mutation, local_search)
        self._generations, self._patience, self._budget_s = generations, patience, time_budget
        self._push_weight, self._workers = push_weight, workers
        self._folder = Path(checkpoint).expanduser() if checkpoint else None
        self._totals: Counter[str] = Counter()

    def plan(self, slot: Slot) -> Plan | None:
        instance = Instance(self.context, slot, self._push_weight)
        problem, self.shares = instance.problem, None
        if not problem.objects or not problem.caches:
            return None
        last = self._search(problem, Rules(int(self.context.rng.integers(2**32)), *self._breeding))
        held = last.best(problem)
        self.shares = instance.shares(held)
        figures = {"objective": float(last.costs[0]), "generations": last.number}
        self._totals.update(figures)
        return Plan(instance.placement(held), figures=figures)

    def figures(self) -> Mapping[str, float]:
        return self._totals

    def _search(self, problem: PlacementProblem, rules: Rules) -> Generation:
        started, context = monotonic(), self.context
        checkpoint = Checkpoint(self._folder, problem, rules) if self._folder else None
        saved = checkpoint.load() if checkpoint else None
        if saved and self._is_last(saved):
            return saved
        with closing(evolve(problem, rules, saved, context.scheduler, self._workers)) as lineage:
            for generation in lineage:
                if checkpoint:
                    checkpoint.save(generation)
                context.progress("breeding generations", generation.number, self._generations)
                if self._is_last(generation):
                    break
                if self._budget_s is not None and monotonic() - started >= self._budget_s:
                    context.warn(
                        "genetic was stopped by its time_budget, so another run or the other "
                        "engine may plan differently; for the same plan, set `generations` instead"
                    )
                    break
        context.progress("breeding generations", self._generations, self._generations)
        return generation

    def _is_last(self, generation: Generation) -> bool:
        return generation.number >= self._generations or generation.barren >= self._patience
