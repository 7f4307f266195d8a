"""The training loop."""

import time

import jax
import numpy as np
import optax

from training import network
from training.corpus import Corpus
from training.samples import Batch, draw

BATCH, RATE, DECAY = 512, 7e-3, 0.02
_VALIDATION_BATCHES, _REPORTS = 100, 5


def fit(training: Corpus, validation: Corpus, steps: int, seed: int) -> dict:
    warm_up = min(200, steps // 10)
    schedule = optax.join_schedules(
        [optax.linear_schedule(0, RATE, warm_up), optax.linear_schedule(RATE, 0, steps - warm_up)], [warm_up]
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0), optax.contrib.muon(schedule, weight_decay=DECAY, ns_steps=4)
    )

    @jax.jit
    def step(weights, state, batch):
        loss, slopes = jax.value_and_grad(network.loss)(weights, batch)
        updates, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, updates), state, loss

    weights, losses, began = network.new_weights(seed), [], time.process_time()
    state, seeds = optimiser.init(weights), np.random.default_rng(seed).integers(2**32, size=steps)
    for number, batch_seed in enumerate(seeds.tolist(), 1):
        weights, state, loss = step(weights, state, draw(training, BATCH, batch_seed))
        losses.append(float(loss))
        if number % max(steps // _REPORTS, 1) == 0:
            print(
                f"step {number}, {time.process_time() - began:.0f} s: loss {np.mean(losses):.4f};"
                f" held-out error {validate(weights, validation):.4f}",
                flush=True,
            )
            losses.clear()
    return {name: np.asarray(matrix) for name, matrix in weights.items()}


@jax.jit
def _median_error(weights: dict, batch: Batch):
    return 2 * network.losses(weights, batch)[:, 0].mean()


def validate(weights: dict, corpus: Corpus) -> float:
    """The median's error on real load, over that of repeating the day or the week before, whichever is less."""
    batches = (draw(corpus, BATCH, seed, overlays=False) for seed in range(_VALIDATION_BATCHES))
    return float(np.mean([_median_error(weights, batch) for batch in batches]))
