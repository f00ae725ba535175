"""Compiles the entries of one module to an object file. `cache` runs it in its own process."""

import gc
import importlib
import os
import sys
from pathlib import Path

import llvmlite.binding as llvm

from branches.errors import InputError
from contin.core.compiling.cache import CANNOT_WRITE, UNITS
from contin.core.compiling.language import Entry
from contin.core.compiling.lowering import llvm_text
from contin.core.compiling.sealing import write_sealed
from contin.host import PREFIX, target_machine


def object_code(unit: str) -> bytes:
    """Numba translates without optimising, and LLVM then optimises the whole unit once."""
    module = llvm.parse_assembly("")
    for name, item in vars(importlib.import_module(unit)).items():
        if isinstance(item, Entry) and item.function.__module__ == unit:
            module.link_in(llvm.parse_assembly(llvm_text(item, PREFIX + name)))
    for item in [*module.functions, *module.global_variables]:
        if not (item.is_declaration or item.name.startswith(PREFIX)):
            item.linkage = "internal"
    machine = target_machine(3)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    # Loops here are short, or written in lanes already: unrolling them costs more than it gains.
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    if sys.argv[1] != UNITS[0] and hasattr(os, "nice"):
        os.nice(10)  # the first takes longest, and so needs a core to itself
    gc.set_threshold(100_000)  # Numba keeps most of what it makes
    try:
        write_sealed(Path(sys.argv[2]), object_code(sys.argv[1]))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_WRITE)
    os._exit(0)  # nor is that worth taking apart
