"""Mangled text for each parser that the map readers use. Any fault but a refusal stops the run.

python -m benchmarks.fuzz_maps [--inputs 100000] [--seed 201]
"""

import argparse
import time

from tests.fuzz_maps import PARSERS, inputs, is_accepted


def main() -> None:
    parser = argparse.ArgumentParser(description="Fuzz the map readers' parsers.")
    parser.add_argument("--inputs", type=int, default=100_000, help="for each parser")
    parser.add_argument("--seed", type=int, default=201)
    arguments = parser.parse_args()
    for kind in PARSERS:
        refused, slowest_s = 0, 0.0
        for text in inputs(kind, arguments.inputs, arguments.seed):
            start = time.process_time()
            refused += not is_accepted(kind, text)
            slowest_s = max(slowest_s, time.process_time() - start)
        print(f"{kind}: {arguments.inputs} inputs, {refused} refused, slowest {slowest_s:.3f} s")


if __name__ == "__main__":
    main()
