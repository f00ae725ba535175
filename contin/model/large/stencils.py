"""Equations that differ only in what they read are one stencil, which compiles to a loop."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.model.expressions.calculus import directional, gradient
from contin.model.expressions.expression import Expr, internal, ordered, rebuilt
from contin.model.expressions.native import NativeLoop
from contin.model.large.field import Derivatives, Field, Pattern
from contin.model.structure.system import remembered
from contin.model.values import Array

# Nodes of all equations, each counted apart, and of all stencils. Beyond, the model is not sparse.
_MOST_NODES, _MOST_COMPILED = 6_000_000, 300_000
_CALL_WORK, _INSTRUCTION_WORK = 2e-6, 5e-10


class Stencil(NamedTuple):
    formula: Expr
    slots: list[Expr]  # its symbols
    rows: Any  # the equations that it stands for
    table: Any  # for each, where the slots are among the states, parameters and constants


class Stencils(NamedTuple):
    parts: list[Stencil]
    constants: Array
    repetition: float  # how many times longer the equations are than their stencils


def _stencil(order: list[Expr], members: list[list[int]]) -> Stencil:
    leaves = [item for item in order if not item.args]
    new = dict(zip(leaves, slots := internal("slot", len(leaves)), strict=True))
    for item in (item for item in order if item.args):
        new[item] = rebuilt(item, tuple(new[arg] for arg in item.args))
    table = np.array(members)
    return Stencil(new[order[-1]], slots, table[:, 0], table[:, 1:])


def stencils_of(
    rhs: Sequence[Expr], states: Sequence[Expr], parameters: Sequence[Expr]
) -> Stencils | None:
    """None, if the equations read too much of one another."""
    places = {x: k for k, x in enumerate([*states, *parameters])}
    shapes: dict[tuple[Any, ...], tuple[list[Expr], list[list[int]]]] = {}
    nodes = compiled = 0
    for row, change in enumerate(rhs):
        order, shape, member = ordered([change]), list[Any](), [row]
        numbers = {item: k for k, item in enumerate(order)}
        for item in order:
            if item.args:
                shape.append((item.op, item.data, *[numbers[arg] for arg in item.args]))
            else:
                member.append(place := places.setdefault(item, len(places)))
                shape.append(place < len(states))
        members = shapes.setdefault(tuple(shape), (order, []))[1]
        nodes, compiled = nodes + len(order), compiled + len(order) * (not members)
        members.append(member)
        if nodes > _MOST_NODES or compiled > _MOST_COMPILED:
            return None
    constants = [item.data for item in list(places)[len(states) + len(parameters) :]]
    parts = [_stencil(*each) for each in shapes.values()]
    return Stencils(parts, np.array(constants, dtype=float), nodes / compiled)


def _by_free_slots(stencil: Stencil, free: Sequence[int]) -> Iterator[Stencil]:
    """Its parts in which each slot either always holds a certain free parameter, or none."""
    held = np.where(np.isin(stencil.table, free), stencil.table, -1)
    kinds = np.unique(held, axis=0, return_inverse=True)[1].ravel()
    for chosen in (kinds == kind for kind in range(kinds.max() + 1)):
        yield stencil._replace(rows=stencil.rows[chosen], table=stencil.table[chosen])


class LoopField(Field):
    def __init__(self, stencils: Stencils, size: int, parameters: int, free: Sequence[int]) -> None:
        self._constants, self._free = stencils.constants, [size + index for index in free]
        self._parts = [part for each in stencils.parts for part in _by_free_slots(each, self._free)]
        self._inputs = size + parameters + len(stencils.constants)
        reads = [(part.rows, x) for part in self._parts for x in part.table.T if x[0] < size]
        self.pattern = Pattern(np.hstack([np.zeros((2, 0), int), *reads]), size)
        self._loops: dict[int | None, list[NativeLoop]] = {}
        self.work = sum(_CALL_WORK + _INSTRUCTION_WORK * loop.length for loop in self._compiled(0))

    def _loop(self, part: Stencil, order: int | None) -> NativeLoop:
        """For the derivatives along so many directions, or with None for the rates alone."""
        n, count, formula = self.pattern.size, len(self._free), part.formula
        inputs, sources = list(part.slots), list(part.table.T)
        moving, offsets, targets = [], [], [part.rows]  # offsets are those within a direction
        for slot, column in zip(part.slots, part.table.T, strict=True):
            if column[0] < n:
                offsets.append(count + column)
                targets.append(n * (1 + count) + self.pattern.find(part.rows, column))
            elif column[0] in self._free:
                offsets.append(0 * column + (axis := self._free.index(column[0])))
                targets.append(n * (1 + axis) + part.rows)
            else:
                continue
            moving.append(slot)
        for k in range(order or 0):
            inputs += (direction := internal(f"along{k}_", len(moving)))
            sources += [self._inputs + k * (count + n) + offset for offset in offsets]
            [formula] = directional([formula], dict(zip(moving, direction, strict=True)))
        outputs = [formula, *(() if order is None else gradient(formula, moving))]
        return NativeLoop(outputs, inputs, np.column_stack(sources + targets[: len(outputs)]))

    def _compiled(self, order: int | None) -> list[NativeLoop]:
        return remembered(self._loops, order, lambda: [self._loop(x, order) for x in self._parts])

    def _run(self, order: int | None, size: int, *inputs: Array) -> Array:
        values, out = np.concatenate(inputs, dtype=float), np.zeros(size)
        addresses = values.ctypes.data, out.ctypes.data
        for loop in self._compiled(order):
            loop(*addresses)
        return out

    def rates(self, parameters: Array, state: Array) -> Array:
        return self._run(None, len(state), state, parameters, self._constants)

    def derivatives(self, parameters: Array, state: Array, *directions: Array) -> Derivatives:
        n, first = len(state), len(state) * (1 + len(self._free))
        size = first + len(self.pattern.rows)
        out = self._run(len(directions), size, state, parameters, self._constants, *directions)
        return Derivatives(out[:n], out[n:first].reshape(-1, n), out[first:])
