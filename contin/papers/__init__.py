"""Recomputes the results of the five papers, through the public interface alone.

Only the printed values are data. Each paper is a function that draws its figures through a
callback and yields its claims. Its module's docstring is its citation.
"""

from collections.abc import Callable, Iterator

from contin.papers import (
    additional_food,
    competing_predators,
    conversion_efficiency,
    discrete_predators,
    predator_advantage,
)
from contin.papers.claims import Claim, Draw

PAPERS: dict[str, Callable[[Draw], Iterator[Claim]]] = {
    "competing_predators": competing_predators.claims,
    "predator_advantage": predator_advantage.claims,
    "additional_food": additional_food.claims,
    "conversion_efficiency": conversion_efficiency.claims,
    "discrete_predators": discrete_predators.claims,
}
