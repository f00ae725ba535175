"""How long model files take to load, and how soon a runaway model is refused.

usage: python benchmarks/loading.py [FOLDER ...]

Without folders it makes a large reaction network and a large array model of its own.
"""

import sys
import tempfile
import time
from pathlib import Path

import libsbml
from startup import baseline

import contin

NETWORK = """table w % 62500 0 62499 ran(1)/250
special k=mmult(250,250,w,u0)
u[0..249]'=-u[j]+tanh(g*k([j]))
par g=1"""
DOUBLING = "".join(f"f{k + 1}(u)=f{k}(u+1)*f{k}(u*u)\n" for k in range(30))
RUNAWAYS = {
    "nested sums": "x'=sum(1,9000)of(sum(1,9000)of(x*i'))",
    "nested functions": f"f0(u)=u\n{DOUBLING}x'=f30(x)",
    "one long formula": "x'=x" + "+x*2" * 260_000,
    "an array of long formulas": "x[1..1999]'=1" + "+x[j]*2" * 140,
}


def reaction_chain(count: int) -> str:
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    model.createCompartment().setId("cell")
    for k in range(count):
        species = model.createSpecies()
        species.setId(f"s{k}"), species.setCompartment("cell"), species.setInitialAmount(1)
    for k in range(2 * count):
        source, reaction = f"s{k % count}", model.createReaction()
        reaction.setId(f"r{k}")
        reaction.createReactant().setSpecies(source)
        reaction.createProduct().setSpecies(f"s{(7 * k + 1) % count}")
        law = reaction.createKineticLaw()
        law.setFormula(f"cell*v*{source}/(1 + {source})")
        law.createParameter().setId("v"), law.getParameter(0).setValue(1)
    return str(libsbml.writeSBMLToString(document))


def seconds(path: Path) -> float:
    began = time.perf_counter()
    try:
        contin.load(path)
    except contin.InputError:
        pass
    return time.perf_counter() - began


def main() -> None:
    unit = min(baseline() for _ in range(3))
    print(f"importing Numba and pyplot: {unit:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "network.ode").write_text(NETWORK)
        Path(scratch, "reactions.xml").write_text(reaction_chain(1500))
        folders = [Path(name) for name in sys.argv[1:] or [scratch]]
        paths = [
            p for top in folders for p in top.rglob("*") if p.suffix.lower() in (".ode", ".xml")
        ]
        for taken, path in sorted(((seconds(path), path) for path in paths), reverse=True)[:5]:
            print(f"loading {path.name}: {taken:.2f} s (at most 5), {taken / unit:.1f} times")
        for name, text in RUNAWAYS.items():
            (path := Path(scratch, "runaway.ode")).write_text(text)
            taken = seconds(path)
            print(f"refusing {name}: {taken:.2f} s (at most 2), {taken / unit:.1f} times")


if __name__ == "__main__":
    main()
