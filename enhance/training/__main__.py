"""Train the network, with a checkpoint to go on from.

A second stage, with `--refine`, adds amateur snapshots. Some of those have real faults, so they are
poor models of a correction. They teach only the verdict, and the corrections are held near to the
first stage's. The weights of both stages are shipped.
"""

import copy
import time
from pathlib import Path
from typing import Any

import click
import cv2
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.utils.data import DataLoader

from enhance.methods.auto import network
from enhance.training.examples import Batches
from enhance.training.model import Network, corrected
from enhance.training.pictures import Pictures

STEPS = 11_000
_REPORTS, _VALIDATION_BATCHES = 10, 40
# Good pictures shape the correction only a little, or `always` would spare what looks like them.
_GOOD_WEIGHT = 0.015
_RATE, _REFINING_RATE = 2e-3, 3e-4


def _score(
    model: Network, batch: list[Tensor], first_stage: Network | None
) -> tuple[Tensor, dict[str, Tensor]]:
    """The loss, and figures to watch."""
    planes, numbers, anchors, seen, wanted, faulty, kinds = batch
    fault, found, outputs, fields = model(planes, numbers)
    errors = (corrected(seen, outputs, fields, anchors) - wanted).square().mean((1, 2, 3))
    # The root keeps a few hopeless pictures from outweighing the rest.
    picture = ((errors + 1e-4).sqrt() * (faulty + _GOOD_WEIGHT * (1 - faulty))).mean()
    decision = cross_entropy(fault, 0.005 + 0.99 * faulty)
    # A kind of fault is learnt from faulty pictures alone; `night`, the last, from all.
    known = torch.cat([faulty[:, None].expand_as(kinds[:, 1:]), torch.ones_like(kinds[:, :1])], 1)
    naming = cross_entropy(found, kinds, known)
    # A field costs a pass over the picture, so it must earn its place. A plain absolute value
    # would press on it even at zero, and its units would die before they had learnt anything.
    locality = (fields.square().mean((1, 2, 3)) + 0.03**2).sqrt().mean()
    loss = 20 * picture + decision + 0.5 * naming + 0.15 * locality
    if first_stage:
        with torch.no_grad():
            _, _, old_outputs, old_fields = first_stage(planes, numbers)
        drift = (outputs - old_outputs).square().mean() + (fields - old_fields).square().mean()
        loss = 3 * (drift + 1e-3).sqrt() + decision + 0.5 * naming
    return loss, {
        "dB": -10 * (errors[faulty > 0] + 1e-5).log10().mean(),
        "decision": decision,
        "field": fields[faulty > 0].abs().mean(),
        "caught": (fault[faulty > 0] > 0).float().mean(),
        "false alarms": (fault[faulty == 0] > 0).float().mean(),
    }


def _loader(batches: Any, numbers: range, workers: int) -> Any:
    return DataLoader(
        batches, None, sampler=numbers, num_workers=workers, generator=torch.Generator()
    )


def _means(figures: list[dict[str, Tensor]]) -> str:
    return ", ".join(
        f"{name} {torch.stack([each[name] for each in figures]).mean():.3f}" for name in figures[0]
    )


@click.command()
@click.argument(
    "folders",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
)
@click.option("--steps", default=STEPS, type=click.IntRange(2))
@click.option("--seed", default=0)
@click.option("--workers", default=2, help="Processes that make examples; the result is the same.")
@click.option("--output", type=click.Path(path_type=Path), help="By default, the shipped weights.")
@click.option("--checkpoint", type=click.Path(path_type=Path), help="Saved to, and resumed from.")
@click.option(
    "--refine", type=click.Path(exists=True, path_type=Path), help="Weights to start from."
)
def main(
    folders: list[Path],
    steps: int,
    seed: int,
    workers: int,
    output: Path | None,
    checkpoint: Path | None,
    refine: Path | None,
) -> None:
    """Train on the pictures in the subfolders of FOLDERS."""
    cv2.setNumThreads(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    model, first_stage = Network(), None
    if refine:
        model.load(refine)
        first_stage = copy.deepcopy(model).eval()
    rate = _REFINING_RATE if refine else _RATE
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, steps + 1, pct_start=0.05)
    parts: list[Any] = [model, optimizer, schedule]
    if checkpoint and checkpoint.exists():
        *states, generator = torch.load(checkpoint, weights_only=True)
        torch.set_rng_state(generator)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    held_out = Batches(Pictures(folders, validation=True), seed + 1, _VALIDATION_BATCHES)
    batches = Batches(Pictures(folders, validation=False), seed, steps)
    started, recent = time.monotonic(), []
    for batch in _loader(batches, range(schedule.last_epoch, steps), workers):
        loss, figures = _score(model.train(not refine), batch, first_stage)
        optimizer.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2)
        optimizer.step()
        schedule.step()
        recent.append({name: value.detach() for name, value in figures.items()})
        if (step := schedule.last_epoch) % max(steps // _REPORTS, 500) == 0 or step == steps:
            with torch.no_grad():
                numbers = range(min(len(held_out), steps))
                unseen = [
                    _score(model.eval(), each, None)[1] for each in _loader(held_out, numbers, 0)
                ]
            minutes = (time.monotonic() - started) / 60
            click.echo(f"{step} in {minutes:.1f} min: {_means(recent)}; held out: {_means(unseen)}")
            recent = []
            if checkpoint:
                torch.save([*(p.state_dict() for p in parts), torch.get_rng_state()], checkpoint)
    model.save(output or Path(network.VERDICT_PATH if refine else network.PATH))
    if checkpoint:
        checkpoint.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
