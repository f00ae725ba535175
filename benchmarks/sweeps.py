"""Sweeps of 1,024 and 4,096 equilibrium diagrams on the local cores."""

import resource
import tempfile
import time

import contin


def main() -> None:
    ranges = {"h1": (0.05, 0.5), "h2": (0.1, 0.3)}
    for count in (1024, 4096):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            result = contin.sweep(
                "competing_predators", sobol=ranges, count=count, cycles=False, out=folder
            )
            seconds = time.perf_counter() - began
        own, workers = (
            resource.getrusage(who).ru_maxrss / 1e3
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        memory = f"peak {own:.0f} MB, and {workers:.0f} MB in a worker"
        print(f"{count} sets: {seconds:.0f} s, {result.failed} failed; {memory}")


if __name__ == "__main__":
    main()
