"""The Lightning module around the plain GNN."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import lightning
import torch
from torch import Tensor

from isacnet.config import Config
from isacnet.models.checkpoint import save_checkpoint
from isacnet.support.progress import progress
from isacnet.training.drops import Batch, stream
from isacnet.training.folder import RunFolder, Standing
from isacnet.training.learners import Learner
from isacnet.training.objective import learning_rate_factor, rollout_loss
from isacnet.training.signals import StopRequest
from isacnet.training.validation import validate

_LOG_EVERY = 20


class PowerControl(lightning.LightningModule):
    """Lightning only counts steps. Each process makes the batch for its own step and rank, so resuming is exact."""

    def __init__(
        self,
        config: Config,
        learner: Learner,
        batch_of: Callable[[int], Batch],
        validation: list[Batch],
        folder: RunFolder,
        standing: Standing,
        record: dict[str, Any],
    ) -> None:
        super().__init__()
        self.config, self.learner, self.batch_of, self.validation = config, learner, batch_of, validation
        self.model = learner.model
        self.folder, self.standing, self.record = folder, standing, record
        self.stop, self._display = StopRequest(), ExitStack()
        self._advance: Callable[[], None] = lambda: None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.config.training
        optimiser = torch.optim.AdamW(self.model.parameters(), betas=(0.9, 0.98), weight_decay=settings.weight_decay)
        self.standing = self.folder.restore(self.model, optimiser) or self.standing
        return optimiser

    def on_train_start(self) -> None:
        self.stop.listen()
        steps, done = self.config.training.steps, self.standing.step
        self.trainer.should_stop = done >= steps
        if self.trainer.is_global_zero:
            if done:
                print(f"Resuming at step {done} of {steps}.", file=sys.stderr)
            else:
                self._validate()
            self._advance = self._display.enter_context(progress("Training", steps, done))

    def training_step(self, *_: Any) -> Tensor:
        settings, step = self.config.training, self.standing.step
        rate = settings.learning_rate * learning_rate_factor(step, settings.steps)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate
        number = step * self.trainer.world_size + self.global_rank
        batch = self.batch_of(number).to(self.device)
        self.standing.experience = self.standing.experience.widened(batch.ranges)
        loss = rollout_loss(
            self.learner, batch, settings, step / settings.steps, stream(self.config, "train", 3, number)
        )
        if step % _LOG_EVERY == 0:
            self._log({"train/loss": loss.mean().item(), "train/learning_rate": rate})
        return loss.sum()

    def on_train_batch_end(self, *_: Any) -> None:
        settings = self.config.training
        self.standing.step += 1
        last = self.standing.step >= settings.steps
        # All processes end on the same step, whichever of them got the signal.
        self.trainer.should_stop = self.trainer.strategy.reduce_boolean_decision(
            last or self.stop.number > 0, all=False
        )
        if self.trainer.is_global_zero:
            self._advance()
            if last or self.standing.step % settings.validate_every == 0:
                self._validate()
            if self.trainer.should_stop or self.standing.step % settings.save_every == 0:
                self.folder.save(self.model, self.trainer.optimizers[0], self.standing)

    def teardown(self, stage: str) -> None:
        self._display.close()

    def _log(self, metrics: dict[str, float]) -> None:
        if self.logger:
            self.logger.log_metrics(metrics, self.standing.step)

    def _validate(self) -> None:
        metrics = validate(self.learner, self.validation, self.device)
        self._log(metrics)
        means = {
            name.removeprefix("validation/"): value for name, value in metrics.items() if name.startswith("validation/")
        }
        print(
            f"step {self.standing.step}: " + ", ".join(f"{name} {value:.4g}" for name, value in means.items()),
            file=sys.stderr,
            flush=True,
        )
        best = self.standing.best_score
        if best is None or means["score"] > best or self.config.training.keep == "last":
            self.standing.best_score = means["score"]
            record = self.record | {"step": self.standing.step, "validation": means}
            save_checkpoint(self.folder.path, self.model, self.standing.experience, record)
