"""What a user might bring from outside the package, and programs that the tests run in other processes."""

import json
import math
import os
import resource
import signal
import sys
from pathlib import Path

import lightning
import torch

import dissensus
from dissensus import Head


class BinomialHead(Head):
    inputs = 1

    def forward(self, free):
        steps = torch.arange(self.levels).to(free)
        ways = free.new_tensor([math.comb(self.levels - 1, step) for step in range(self.levels)])
        return {"probs": (ways.log() + steps * free).softmax(dim=1)}


class BranchingHead(BinomialHead):
    """torch.distributions checks its arguments' values, which no graph can hold."""

    def forward(self, free):
        votes = torch.distributions.Binomial(self.levels - 1, logits=free)
        return {"probs": votes.log_prob(torch.arange(self.levels).to(free)).exp()}


class UnnormalisedHead(Head):
    def forward(self, free):
        return {"probs": free[:, :1].exp().expand(-1, self.levels)}


class ShiftedLoss:
    """Aims above the MOS, so that its use shows in the predictions."""

    def __init__(self, shift=0.5):
        self.shift = shift

    def __call__(self, outputs, targets):
        return (outputs["mos"] - targets["mos"] - self.shift).square()


def mean_loss(outputs, targets):
    return (outputs["mos"] - targets["mos"]).square().mean()


class Watch(lightning.Callback):
    """Notes what a callback sees after each validation."""

    def __init__(self, file=None):
        self.file = file
        self.seen = []

    def on_validation_end(self, trainer, module):
        if not trainer.sanity_checking:
            self.seen.append({name: float(value) for name, value in trainer.callback_metrics.items()})
        if self.file:
            Path(self.file).write_text(json.dumps(self.seen))


class SendSigterm(lightning.Callback):
    def on_train_batch_end(self, *_):
        os.kill(os.getpid(), signal.SIGTERM)


def data_module(study, **more):
    options = {"stimuli": study / "stimuli.csv", "content": "scene", "batch_size": 8}
    return dissensus.StudyDataModule(study / "ratings.csv", study / "images", **options | more)


def new_module(data, **more):
    return dissensus.DisagreementModule.from_study(data.study, "test_resnet", pretrained=False, **more)


def plain_trainer(**more):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(**quiet | {"accelerator": "cpu", "enable_model_summary": False} | more)


def sgd(parameters):
    """Unlike Adam's, its steps are wrong if the gradient's scale is."""
    return torch.optim.SGD(parameters, lr=0.003, momentum=0.9)


def fine_tune_plainly(study, out, devices):
    """The total batch is 8. Both sets have an odd number of images, so that the shares are uneven."""
    data = data_module(study, batch_size=8 // devices, split="set", where=["stimulus!=img001", "stimulus!=img017"])
    frozen = new_module(data)
    plain_trainer(max_epochs=4, devices=devices).fit(frozen, data)
    start = frozen.save(out / "start")
    module = new_module(data, trained=start, finetune=True, optimizer=sgd, gradient_checkpointing=devices > 1)
    watch = Watch()
    trainer = plain_trainer(max_epochs=2, devices=devices, callbacks=[watch])
    trainer.fit(module, data)
    rows = [row for batch in trainer.predict(module, data) for row in batch["rows"].tolist()]
    module.save(out / "model")
    dissensus.load(out / "model")
    outcome = {"weights": module.state_dict(), "seen": watch.seen, "rows": rows}
    torch.save(outcome, out / f"{trainer.global_rank}.pt")


def fit_for_longer_than_ddp_waits(study):
    """The collectives of this strategy time out after four seconds, as the default's do after half an hour."""
    import time
    from datetime import timedelta

    from dissensus.fitting import readout

    def slow_fit(*arguments, usual=readout.fit_probe):
        time.sleep(5)
        return usual(*arguments)

    readout.fit_probe = slow_fit
    strategy = lightning.pytorch.strategies.DDPStrategy(timeout=timedelta(seconds=4))
    data = data_module(study)
    plain_trainer(max_epochs=1, devices=2, strategy=strategy).fit(new_module(data), data)


def fit_until_sigterm(study):
    data = data_module(study)
    plain_trainer(max_epochs=3, callbacks=[SendSigterm()]).fit(new_module(data), data)


def train_and_load(settings):
    """Writing is slow here, as on a network's disk. Each fit of the probe leaves a file."""
    import time

    from dissensus.fitting import readout

    fit_probe = readout.fit_probe
    write_bytes = Path.write_bytes

    def fit_and_leave_a_file(*arguments):
        Path(f"probe-{os.environ['SLURM_PROCID']}").touch()
        return fit_probe(*arguments)

    def write_weights_slowly(path, data):
        if "safetensors" in path.name:
            time.sleep(2)
        return write_bytes(path, data)

    readout.fit_probe = fit_and_leave_a_file
    Path.write_bytes = write_weights_slowly
    dissensus.load(dissensus.train(settings))


def command_under_argparse_of_3_14(words):
    """From Python 3.14 on, `add_argument` expands each help text at once."""
    import argparse

    from dissensus.cli.main import main

    def check_help(parser, action):
        if action.help and "%" in action.help:
            action.help % {"default": ""}

    def add_argument(parser, *names, **options):
        action = original(parser, *names, **options)
        parser._check_help(action)
        return action

    original = argparse.ArgumentParser.add_argument
    if not hasattr(argparse.ArgumentParser, "_check_help"):
        argparse.ArgumentParser._check_help = check_help
        argparse.ArgumentParser.add_argument = add_argument
    main(words)


def evaluate_and_pause(settings):
    """Stop for good when the first features are needed."""
    from dissensus.training.feature_cache import FeatureCache

    def pause(*_):
        Path("paused").touch()
        signal.pause()

    FeatureCache.fill = pause
    dissensus.evaluate(settings)


def export_with_room(size, model, out):
    """Export while no file may pass `size` bytes. A trivial program stands in for the network, which traces slowly."""
    from dissensus.cli.main import main

    program = torch.export.export(torch.nn.Linear(50, 50), (torch.zeros(1, 50),))
    torch.export.export = lambda *_, **__: program
    sys.dont_write_bytecode = True  # Python would keep a .pyc that was cut short
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    main(["export", model, "--out", out, "--overwrite"])


def predict_until_killed(rows, words):
    """Run the command, which gets SIGKILL once it has written this many rows."""
    from dissensus.cli.main import main
    from dissensus.inference.batch.job import Job

    usual = Job.rows

    def fatal(job, positions):
        for number, row in enumerate(usual(job, positions)):
            if number == rows:
                os.kill(os.getpid(), signal.SIGKILL)
            yield row

    Job.rows = fatal
    main(words)
