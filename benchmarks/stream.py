"""Writes the generator's raw words to standard output, for `dieharder -g 200`."""

import argparse
import contextlib
import itertools
import os
import sys

import jax
import jax.numpy as jnp
import numpy as np

from jboot._random import derive, key_words, random_words

REPLICATES, POSITIONS = 1024, 4096


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("order", choices=["along", "across"], help="along a replicate, or across replicates")
    across = parser.parse_args().order == "across"

    @jax.jit
    def block(seeds: jax.Array) -> jax.Array:
        words, _ = random_words(seeds, jnp.arange(POSITIONS))
        return words.T if across else words

    with contextlib.suppress(BrokenPipeError):
        for first in itertools.count(0, REPLICATES):
            seeds = derive(key_words(0), 0, first + np.arange(REPLICATES))
            sys.stdout.buffer.write(np.asarray(block(seeds)).data)
    os._exit(0)  # an ordinary exit would flush into the closed pipe


if __name__ == "__main__":
    main()
