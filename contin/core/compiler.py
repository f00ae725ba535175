"""Compiles the entries of one module to an object file. `build` runs it in its own process."""

import importlib
import os
import sys
import typing
from pathlib import Path

import llvmlite.binding as llvm

from contin.core.language import Entry
from contin.core.lowering import RecordType
from contin.host import target_machine


def object_code(unit: str) -> bytes:
    """Numba translates without optimising, and LLVM then optimises the whole unit once."""
    module, entries = llvm.parse_assembly(""), {}
    for name, item in vars(importlib.import_module(unit)).items():
        if isinstance(item, Entry) and item.function.__module__ == unit:
            hints = typing.get_type_hints(item.function)
            signature = tuple(RecordType(kind) for key, kind in hints.items() if key != "return")
            item.dispatcher.compile(signature)
            compiled = item.dispatcher.overloads[signature]
            module.link_in(llvm.parse_assembly(compiled.library.get_llvm_str()))
            entries[compiled.fndesc.mangled_name] = name
    for item in [*module.functions, *module.global_variables]:
        if item.name in entries:
            item.name, item.linkage = "contin_" + entries[item.name], "external"
        elif not item.is_declaration:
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
    target = Path(sys.argv[2])
    partial = target.with_suffix(f".{os.getpid()}")
    partial.write_bytes(object_code(sys.argv[1]))
    partial.replace(target)
