"""Machine code for this processor, through LLVM. Models and the core both load through it."""

import functools
import threading
import weakref
from typing import Any

PREFIX = "contin_"  # of the functions that loaded code exports
_lock = threading.RLock()


@functools.cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@functools.cache
def register_lanes() -> int:
    """The doubles in one SIMD register."""
    features = _processor()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def description() -> str:
    """Everything about this machine that cached code depends on."""
    import llvmlite

    return " ".join([llvmlite.__version__, *_processor()])


def target_machine(effort: int) -> Any:
    import llvmlite.binding as llvm

    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=effort, jit=True
    )


_translator = functools.cache(target_machine)  # a new one spends a millisecond on its tables


def _release(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


class MachineCode:
    """Loaded code, from LLVM text or an object file. Its functions live as long as it does."""

    def __init__(self, text: str = "", effort: int = 0, object_code: bytes = b"") -> None:
        import llvmlite.binding as llvm

        with _lock:
            context = llvm.create_context()
            with llvm.parse_assembly(text, context) as module:
                self._engine = llvm.create_mcjit_compiler(module, target_machine(0))
                self._engine.remove_module(module)  # the engine only loads
                object_code = object_code or _translator(effort).emit_object(module)
            # Left to the garbage collector, the context could be freed before the engine in it.
            weakref.finalize(self, _release, self._engine, context).atexit = False
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        with _lock:
            return int(self._engine.get_function_address(PREFIX + name))
