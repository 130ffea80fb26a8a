"""The callback that makes a run of `isacnet.train`: it validates, logs, saves and resumes."""

import math
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import lightning
from lightning.pytorch.loggers import TensorBoardLogger

from isacnet.models.checkpoint import save_checkpoint
from isacnet.models.experience import experience_of, remember
from isacnet.support.progress import progress
from isacnet.training.data import DropDataModule
from isacnet.training.folder import RunFolder, Standing
from isacnet.training.module import Diverged, PowerControlModule
from isacnet.training.problems import Problem
from isacnet.training.signals import StopRequest
from isacnet.training.validation import means_of

_LOG_EVERY = 20


class Recorder(lightning.Callback):
    """`record` goes into the checkpoint's manifest."""

    def __init__(
        self, module: PowerControlModule, data: DropDataModule, folder: RunFolder, record: dict[str, Any]
    ) -> None:
        self.module = module
        self.data = data
        self.folder = folder
        self.record = record
        self.settings = data.config.training
        self.standing = Standing()
        self.stop = StopRequest()
        self._logger = TensorBoardLogger(folder.path, name="tensorboard", version="", default_hp_metric=False)
        self._problems: list[Problem] = []
        self._display = ExitStack()
        self._advance: Callable[[], None] = lambda: None
        self._learning_rate = 0.0

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        self.stop.listen()
        restored = self.folder.restore(self.module.model, trainer.optimizers[0])
        if restored:
            self.standing = restored
            remember(self.module.model, restored.experience)
        done = self.data.drawn = self.standing.step
        self.module.resume_at(done)
        trainer.should_stop = done >= self.settings.steps
        if trainer.is_global_zero:
            self._problems = [own for batch in self.data.validation_batches() for own in self.module.problems(batch)]
            if done:
                print(f"Resuming at step {done} of {self.settings.steps}.", file=sys.stderr)
            else:
                self._validate()
            self._advance = self._display.enter_context(progress("Training", self.settings.steps, done))

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        self._learning_rate = trainer.optimizers[0].param_groups[0]["lr"]

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.standing.step % _LOG_EVERY == 0:
            loss = trainer.callback_metrics["train/loss"].item()
            self._logger.log_metrics(
                {"train/loss": loss, "train/learning_rate": self._learning_rate}, self.standing.step
            )
        self.standing.step += 1
        last = self.standing.step >= self.settings.steps
        # All processes end on the same step, whichever of them got the signal.
        trainer.should_stop = trainer.strategy.reduce_boolean_decision(last or self.stop.number > 0, all=False)
        if trainer.is_global_zero:
            self._advance()
            if last or self.standing.step % self.settings.validate_every == 0:
                self._validate()
            if trainer.should_stop or self.standing.step % self.settings.save_every == 0:
                self._save(trainer)

    def on_exception(self, trainer: lightning.Trainer, _: Any, exception: BaseException) -> None:
        if isinstance(exception, Diverged) and trainer.is_global_zero and exception.last_good_step:
            self.standing.step = exception.last_good_step
            self._validate()
            self._save(trainer)
        self._close()

    def teardown(self, *_: Any, **__: Any) -> None:
        self._close()

    def _close(self) -> None:
        self._display.close()
        self._logger.finalize("finished")

    def _save(self, trainer: lightning.Trainer) -> None:
        self.standing.experience = experience_of(self.module.model)
        self.folder.save(self.module.model, trainer.optimizers[0], self.standing)

    def _validate(self) -> None:
        """Score the model, and make it the run's checkpoint if it is the best so far."""
        scores = [self.module.scores(problem) for problem in self._problems]
        means = means_of(scores)
        metrics = {f"validation/{name}": value for name, value in means.items()}
        for index, own in enumerate(scores if len(scores) > 1 else ()):
            metrics |= {f"validation_{index}/{name}": value for name, value in own.items()}
        self._logger.log_metrics(metrics, self.standing.step)
        said = ", ".join(f"{name} {value:.4g}" for name, value in means.items())
        print(f"step {self.standing.step}: {said}", file=sys.stderr, flush=True)

        best = self.standing.best_score
        if not math.isnan(means["score"]) and (best is None or means["score"] > best or self.settings.keep == "last"):
            self.standing.best_score = means["score"]
            record = self.record | {"step": self.standing.step, "validation": means}
            save_checkpoint(self.folder.path, self.module.model, experience_of(self.module.model), record)
