"""Label examples with a large teacher model, then train `auto`'s network. Runs can be resumed."""

import collections
import time
from pathlib import Path
from typing import Any

import click
import cv2
import numpy as np
import torch
from torch.utils.data import DataLoader

from enhance.methods.auto import network
from enhance.training import loss, teacher
from enhance.training.examples import Batches
from enhance.training.model import Network
from enhance.training.pictures import Pictures

_RATE, _WEIGHT_DECAY = 2.5e-3, 0.1
# The learning rate rises during the first 2 % of the steps, and starts to fall after 25 % of them.
_WARM_UP_END, _DECAY_START = 0.02, 0.25
_CHECKPOINT_STEPS = 1000


@click.command()
@click.argument("photographs", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("checkpoints", type=click.Path(file_okay=False, path_type=Path))
@click.option("--views", default=60_000, help="How many relit crops the teacher scores.")
@click.option("--steps", default=18_000, type=click.IntRange(2))
@click.option("--seed", default=0)
@click.option("--teacher", "name", default=teacher.NAME, help="A model's name, or its folder.")
@click.option("--workers", default=1, help="Processes that make examples; the result is the same.")
@click.option("--output", default=network.PATH, type=click.Path(path_type=Path))
def main(
    photographs: Path,
    checkpoints: Path,
    views: int,
    steps: int,
    seed: int,
    name: str,
    workers: int,
    output: Path,
) -> None:
    """Train on labels.tsv's pictures in PHOTOGRAPHS. Empty CHECKPOINTS if the pictures change."""
    cv2.setNumThreads(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    checkpoints.mkdir(parents=True, exist_ok=True)
    pictures = Pictures(photographs)
    count = max(views, len(pictures.images))
    embeddings = teacher.embed(pictures, seed, count, name, checkpoints)
    batches = Batches(pictures, teacher.score(pictures, embeddings), seed)
    del embeddings
    checkpoint = checkpoints / f"student-{seed}-{count}-{steps}.pt"
    _train(batches, steps, workers, checkpoint).save(output)
    checkpoint.unlink(missing_ok=True)


def _train(batches: Any, steps: int, workers: int, checkpoint: Path) -> Network:
    model = Network().train()
    inner = model.hidden_weight_matrices()
    others = [each for each in model.parameters() if each not in set(inner)]
    optimizers: tuple[Any, ...] = (
        torch.optim.Muon(inner, _RATE, _WEIGHT_DECAY, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, _RATE, fused=True),
    )
    knots = 0, _WARM_UP_END * steps, _DECAY_START * steps, steps + 1
    parts: list[Any] = [model, *optimizers]
    steps_done = 0
    if checkpoint.exists():
        *states, generator, steps_done = torch.load(checkpoint, weights_only=True)
        torch.set_rng_state(generator)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    remaining = range(steps_done, steps)
    loader = DataLoader(
        batches, None, sampler=remaining, num_workers=workers, generator=torch.Generator()
    )
    started, sums = time.monotonic(), collections.defaultdict[str, float](float)
    for step, (inputs, example) in enumerate(loader, steps_done + 1):
        terms = loss.terms(model(inputs.planes, inputs.numbers), example, inputs.anchors)
        model.zero_grad()
        torch.autograd.backward([loss.WEIGHTS[name] * term for name, term in terms.items()])
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = _RATE * float(np.interp(step, knots, (0, 1, 1, 0)))
            optimizer.step()
        for name, term in terms.items():
            sums[name] += term.item() / _CHECKPOINT_STEPS
        if step % _CHECKPOINT_STEPS == 0:
            means = ", ".join(f"{name} {sums.pop(name):.4f}" for name in terms)
            minutes = (time.monotonic() - started) / 60
            click.echo(f"step {step} after {minutes:.1f} min: {means}")
            states = [*(part.state_dict() for part in parts), torch.get_rng_state(), step]
            torch.save(states, unfinished := checkpoint.with_suffix(".part"))
            unfinished.replace(checkpoint)
    return model.eval()


if __name__ == "__main__":
    main()
