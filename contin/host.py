"""Machine code for this processor, through LLVM. Models and the core both load through it."""

import functools
import threading
import weakref
from typing import Any

PREFIX = "contin_"  # of the functions that loaded code exports
_SHARED_BYTES = 50_000  # small functions share a loader, which costs half as much as compiling one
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


class _Loader:
    """Holds loaded code, all of which is freed with it."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        self.context, self.count, self.size = llvm.create_context(), 0, 0
        with llvm.parse_assembly("", self.context) as empty:
            self.engine = llvm.create_mcjit_compiler(empty, target_machine(0))
            self.engine.remove_module(empty)  # the engine only loads
        # Left to the garbage collector, the context could be freed before the engine in it.
        weakref.finalize(self, _release, self.engine, self.context).atexit = False

    def load(self, object_code: bytes) -> None:
        import llvmlite.binding as llvm

        self.count, self.size = self.count + 1, self.size + len(object_code)
        self.engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self.engine.finalize_object()


_shared_loader = functools.cache(_Loader)


class MachineCode:
    """Loaded code, from LLVM text or an object file. Its functions live as long as it does."""

    def __init__(self, text: str = "", effort: int = 0, object_code: bytes = b"") -> None:
        import llvmlite.binding as llvm

        with _lock:
            if object_code:
                self._loader, self._prefix = _Loader(), PREFIX
            else:
                if _shared_loader().size > _SHARED_BYTES:
                    _shared_loader.cache_clear()
                self._loader = _shared_loader()
                self._prefix = f"{PREFIX}{self._loader.count}_"
                named = text.replace(f"@{PREFIX}", f"@{self._prefix}")
                with llvm.parse_assembly(named, self._loader.context) as module:
                    object_code = _translator(effort).emit_object(module)
            self._loader.load(object_code)

    def address(self, name: str) -> int:
        with _lock:
            return int(self._loader.engine.get_function_address(self._prefix + name))
