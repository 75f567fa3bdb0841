"""One-off work shared among all ranks, with its tables held once a node."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from parrve.parallel.world import World
from parrve.solvers.solver import Recipe, Stage, Tables

_MESSAGE_BYTES = 2**30  # under MPI's limit of 2 GiB
_ALIGNMENT = 4096


class Nodes:
    """Collective. Tests pass `node_of`, a function of the rank, to stand in for several machines."""

    def __init__(self, world: World, node_of: Callable[[int], int] | None = None) -> None:
        self._world, self._windows = world, list[Any]()
        self._node = self._leaders = None
        cores = (
            os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
        )
        places = [(0, cores)]
        if world.comm is not None:
            with world.lockstep():
                comm, mpi = world.comm, world.mpi
                node = comm.Split(node_of(world.rank)) if node_of else comm.Split_type(mpi.COMM_TYPE_SHARED)
                leaders = comm.Split(0 if node.rank == 0 else mpi.UNDEFINED)
                places = comm.allgather((node.bcast(leaders.rank if node.rank == 0 else None), cores))
                self._node, self._leaders = node, leaders if node.rank == 0 else None
                world.at_exit += [communicator.Free for communicator in (node, leaders) if communicator]
                world.at_exit.append(self._free)
        self._node_of = [node for node, _ in places]
        members: dict[int, list[int]] = {}
        for rank, node_number in enumerate(self._node_of):
            members.setdefault(node_number, []).append(rank)
        self.count, self.most_ranks = len(members), max(map(len, members.values()))
        # More condensations at a time than a node has cores would only cost memory.
        able = [ranks[: len(set().union(*(places[rank][1] for rank in ranks)))] for ranks in members.values()]
        self._builders = [
            ranks[turn] for turn in range(self.most_ranks) for ranks in able if turn < len(ranks)
        ]
        self.most_builders = max(map(len, able))

    def least(self, amount: float) -> float:
        """Collective: the least `amount` among the ranks."""
        return min(self._world.gather(amount))

    @contextmanager
    def prepared(self, recipes: Sequence[Recipe]) -> Iterator[None]:
        """Collective: run recipes side by side. Their tables last for the block."""
        stages = {recipe: stage for recipe in recipes if (stage := next(recipe, None))}
        while stages:
            filled, stages = dict(zip(stages, self._run(list(stages.values())), strict=True)), {}
            for recipe, tables in filled.items():
                with suppress(StopIteration):
                    stages[recipe] = recipe.send(tables)
        yield
        with self._world.lockstep():
            self._free()

    def _run(self, stages: Sequence[Stage]) -> list[Tables]:
        with self._world.lockstep():
            tables = [self._allocate(stage) for stage in stages]
        jobs = [(turn, index) for turn, stage in enumerate(stages) for index in range(stage.count)]
        owners = [self._builders[job % len(self._builders)] for job in range(len(jobs))]
        for (turn, index), owner in zip(jobs, owners, strict=True):
            if owner == self._world.rank:
                stages[turn].fill(tables[turn], index)
                self._world.pulse()
        self._synchronize()
        if self.count > 1:
            with self._world.lockstep():
                for (turn, index), owner in zip(jobs, owners, strict=True):
                    self._spread([table[index] for table in tables[turn].values()], self._node_of[owner])
            self._synchronize()
        return tables

    def _allocate(self, stage: Stage) -> Tables:
        layouts = {
            name: ((stage.count, *shape), np.dtype(dtype)) for name, (shape, dtype) in stage.rows.items()
        }
        if self._node is None:
            return {name: np.empty(shape, dtype) for name, (shape, dtype) in layouts.items()}
        sizes = [math.prod(shape) * dtype.itemsize for shape, dtype in layouts.values()]
        starts = np.cumsum([0] + [size + -size % _ALIGNMENT for size in sizes]).tolist()
        own = starts[-1] + _ALIGNMENT if self._node.rank == 0 else 0
        window = self._world.mpi.Win.Allocate_shared(own, 1, comm=self._node)
        window.Lock_all(self._world.mpi.MODE_NOCHECK)
        self._windows.append(window)
        memory = np.frombuffer(window.Shared_query(0)[0], np.uint8)
        memory = memory[-memory.ctypes.data % _ALIGNMENT :]
        return {
            name: memory[start : start + size].view(dtype).reshape(shape)
            for (name, (shape, dtype)), start, size in zip(layouts.items(), starts, sizes, strict=False)
        }

    def _spread(self, rows: Sequence[Any], source: int) -> None:
        if self._leaders is not None:
            for row in rows:
                data = row.reshape(-1).view(np.uint8)
                for start in range(0, len(data), _MESSAGE_BYTES):
                    self._leaders.Bcast(data[start : start + _MESSAGE_BYTES], root=source)

    def _synchronize(self) -> None:
        """What each rank wrote before this, the others on its node see after it."""
        for window in self._windows:
            window.Sync()
        with self._world.lockstep():
            for window in self._windows:
                window.Sync()

    def _free(self) -> None:
        while self._windows:
            window = self._windows.pop()
            window.Unlock_all()
            window.Free()
