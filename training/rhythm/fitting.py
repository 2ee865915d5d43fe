"""The optimisation loop that the window networks share."""

from collections.abc import Callable

import torch


def optimise(
    module: torch.nn.Module, loss_at: Callable[[int], torch.Tensor], steps: int, decay: float
) -> None:
    """Minimise `loss_at(step)` with AdamW, in one cycle of the learning rate."""
    optimiser = torch.optim.AdamW(module.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, steps, pct_start=0.15)
    for step in range(steps):
        module.train()
        loss = loss_at(step)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    module.eval()


def partial_label_loss(logits: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Cross-entropy where a label is a set of classes, any of which is right.

    The labels are smoothed a little, because some reference annotations are wrong.
    """
    log_probabilities = logits.log_softmax(1)
    right = log_probabilities.masked_fill(~allowed, -1e4).logsumexp(1)
    return -(right + 0.005 * log_probabilities.mean(1)).mean()
