"""The smallest model of every family in timm, with random weights: it must work, or be refused with a reason.

Each is inspected, fine-tuned for one step with and without gradient checkpointing, saved, loaded and asked to predict.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import timm
import torch

import dissensus
from dissensus.images.resize import Resize
from dissensus.models.backbones.factory import inspect_backbone
from dissensus.models.encoder.gradient_checkpointing import recomputing
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.io.saved import save_model
from dissensus.models.network import Network, build_encoder, build_readout
from dissensus.models.readout.link import LinkedReadout
from dissensus.models.spec import ModelSpec
from dissensus.ratings import Scale
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.layers import choose_trained_weights, hold_frozen_norms

TRIED = 6  # of a family's models, those with the likeliest names are counted
SMALL = ("test", "zepto", "atto", "femto", "pico", "nano", "xxs", "tiny", "_xs", "small", "_t", "_s", "0", "base")
MAX_WEIGHTS = 150e6


def smallest(family):
    def likeliness(name):
        ranks = [rank for rank, word in enumerate(SMALL) if word in name]
        return min(ranks, default=len(SMALL)), len(name)

    sizes = {}
    for name in sorted(timm.list_models(module=family), key=likeliness)[:TRIED]:
        try:
            with torch.device("meta"):
                sizes[name] = sum(weight.numel() for weight in timm.create_model(name).parameters())
        except (RuntimeError, NotImplementedError):  # some read a value while they are built
            sizes[name] = MAX_WEIGHTS - 1
    return min(sizes, key=sizes.get)


def flat_gradient(loss, weights):
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, weights)])


def some_loss(network, images):
    torch.manual_seed(0)
    network.zero_grad()
    return network.encoder(images).square().mean()


def check(name):
    backbone = inspect_backbone(name)
    resize = Resize(backbone.fixed_size or 128, bool(backbone.fixed_size))
    spec = ModelSpec([ViewSpec(backbone, None)], LinkedReadout, "gsd", Scale(1, 5, 5), resize)
    network = Network(spec, build_encoder(spec), build_readout(spec))
    torch.nn.init.normal_(network.readout.link.weight, std=0.1)
    images = resize(torch.rand(2, 3, 70, 101))

    choose_trained_weights(network.encoder, ModuleOptions.checked({"finetune": "last"}), tunes_member=False)
    choose_trained_weights(network.encoder, ModuleOptions.checked({"finetune": True}), tunes_member=False)
    hold_frozen_norms(network.encoder.train().to(memory_format=torch.channels_last))
    trained = [weight for weight in network.encoder.parameters() if weight.requires_grad]
    batch = images[:1].contiguous(memory_format=torch.channels_last)
    plain = flat_gradient(some_loss(network, batch), trained)
    with recomputing(network.encoder):
        loss = some_loss(network, batch)
    recomputed = flat_gradient(loss, trained)
    assert plain.isfinite().all()
    assert (plain - recomputed).norm() <= 1e-3 * plain.norm()

    with torch.no_grad(), tempfile.TemporaryDirectory() as folder:
        features = network.eval().encoder(images[:1])
        assert features.shape == (1, spec.features), (features.shape, spec.features)
        save_model(network, Path(folder), False, {})
        predicted = dissensus.load(folder).predict(images)["mos"][0]
        assert abs(predicted - network.readout(features)["mos"].item()) < 0.01
    size = f"only {backbone.fixed_size}" if backbone.fixed_size else "any size"
    return f"{len(backbone.taps)} blocks, {size}"


def outcome_of(name):
    try:
        return "works", check(name)
    except dissensus.InputError as error:
        return "refused", error
    except Exception as error:
        return "FAILS", repr(error)[:200]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help="models to check, in place of one of each family")
names = parser.parse_args().names or map(smallest, timm.list_modules())
warnings.simplefilter("ignore")
outcomes = Counter()
for name in names:
    outcome, detail = outcome_of(name)
    outcomes[outcome] += 1
    print(f"{name}: {outcome}: {detail}", flush=True)
print(f"timm {timm.__version__}: {dict(outcomes)}")
