"""Write what the second release added: python make_release_2.py OUT.zip, from a checkout of that release.

That is flow, and adapted generators of beats and of strips, with and without epsilon. Tiny random networks stand in
for the shipped ones. They have the same layout and draw simulated beats, so the files hold nothing of any patient.
"""

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

sys.path.insert(0, ".")

import ecg_gan
from ecg_gan.cli import main
from ecg_gan.cli.console import Console
from ecg_gan.generators.flow.network import Flow
from ecg_gan.generators.pretrained import base, codes, conditions, method
from ecg_gan.generators.pretrained.strips import composer, rhythms, traits
from ecg_gan.generators.store import decode_torch

PATIENTS = 12
QUICK = "--model", "pretrained", "--steps", 2, "--batch-size", 8
ADAPTED = {
    "beats": ("median", ()),
    "beats_epsilon": ("median", ("--epsilon", 4)),
    "beats_epsilon_holdout": ("median", ("--epsilon", 4, "--holdout", 0.2)),
    "strips": ("strip", ()),
    "strips_epsilon": ("strip", ("--epsilon", 4)),
}


def bump(centre, width):
    """A Gaussian wave in a beat of 100 samples. It is rounded, so that the files pack well."""
    return (-0.5 * ((torch.arange(codes.SAMPLES) - centre) / width) ** 2).exp().round(decimals=2)


def randomise(module):
    """Move a few values of every tensor, so that each one bears on the rows."""
    for name, tensor in module.state_dict().items():
        if name.endswith(("weight", "bias")) or "memory" in name:
            tensor.zero_()
        flat = tensor.view(-1)
        places = torch.randperm(len(flat))[:150]
        flat[places] += 0.01 * torch.randint(-4, 5, places.shape)


def tiny_base():
    shapes = Flow(162, conditions.SIZE, width=8, blocks=1, context=4)
    extras = Flow(2 + codes.LEVELS, base.EXTRAS_CONDITIONS, width=8, blocks=1, context=4)
    network = base.Base(shapes, extras)
    randomise(network)
    beat = 0.12 * bump(29, 2) + bump(45, 1.3) - 0.2 * bump(48, 1) + 0.3 * bump(73, 4)
    network.codes.centre = torch.cat([size * beat for size in (0.7, 1, -0.6, -0.9, 0.8, 1.3, 1.1, 0.9)])
    network.codes.basis = torch.block_diag(*[torch.stack([bump(centre, 2) for centre in range(24, 84, 3)])] * 8)
    network.codes.scale.fill_(0.01)
    network.extras_scale.fill_(0.1)
    network.extras_centre[2 : 2 + codes.LEADS] = -2
    network.profile.centre[:3] = torch.tensor([160, 90, 380])
    network.profile.scale[:3] = 30
    network.profile.correlation = torch.eye(len(network.profile.centre))
    network.profile.freedom.fill_(0.2)
    return network


def tiny_composer():
    trait_flow = Flow(traits.TRAITS, composer.TOLD + rhythms.MARKS, width=8, blocks=1, context=4)
    ectopic_flow = Flow(composer.ECTOPIC_CODES, composer.ECTOPIC_TOLD, width=8, blocks=1, context=4)
    network = composer.Composer(trait_flow, ectopic_flow)
    usual = traits.Traits.from_vector(torch.zeros(1, traits.TRAITS))
    usual.pace[:] = torch.tensor([-0.2, -3.7, -3.7])
    usual.sway[:] = -3.5
    usual.noise.levels[:] = -6.5
    usual.noise.bursts[:] = -1
    network.trait_codes.centre = usual.vector()[0]
    network.trait_codes.basis = 0.1 * torch.eye(traits.TRAITS)
    network.ectopic_codes.centre = (bump(45, 4) - 0.4 * bump(72, 6)).repeat(codes.LEADS)
    network.ectopic_codes.basis.zero_()
    randomise(network)
    return network


def install_tiny_networks(folder):
    """In place of the shipped ones, for the rest of this process."""
    folder.mkdir(parents=True)
    for path, network in ((method.SHIPPED, tiny_base()), (method.SHIPPED_COMPOSER, tiny_composer())):
        torch.save({"format_version": 1, "weights": network.state_dict()}, folder / path.name)
    method.decode_torch = lambda path, what: decode_torch(folder / path.name, what)
    digest = method.sha256
    method.sha256 = lambda path: digest(folder / path.name)


def run(folder, *arguments):
    main([*map(str, arguments), "--workdir", str(folder)])


def cohort(cut):
    """Six-second strips, or beats at 125 Hz, which also pass through the network for fine detail."""
    rows = ecg_gan.pretrained(cut=cut, resample=100 if cut == "strip" else 125).sample(2 * PATIENTS, 0)
    leads = [rows.info.leads.index(lead) for lead in ("II", "V1")]
    values = rows.values[:, leads, :600] * np.linspace(0.8, 1.2, len(rows))[:, None, None]
    labels = ["ATTR", "control"] * PATIENTS
    patients = [f"simulated-{number}" for number in range(len(rows))]
    return ecg_gan.from_arrays(
        values.round(2), labels, rows.info.rate, unit="mV", leads=["II", "V1"], patients=patients
    )


def write(folder, cut, flags):
    """Class 0 is trained, checked and exported. Class 1 is stopped after its first step."""
    cohort(cut).save(folder / "data/cohort.csv")
    run(folder, "train", "--class", 0, *flags)
    run(folder, "generate", "--class", 0, "--count", 8, "--seed", 1, "--out", folder / "rows.csv")
    run(folder, "evaluate", "fidelity", "--class", 0, "--folds", 1, "--rows", 5)
    with patch.object(Console, "stop_requested", lambda _: True), suppress(SystemExit):
        run(folder, "train", "--class", 1, *flags)
    if "--epsilon" not in flags:  # no seed repeats the noise of a private run
        shutil.copytree(folder, "resumed")
        run("resumed", "train", "--resume")
        run("resumed", "generate", "--class", 1, "--count", 8, "--seed", 1, "--out", folder / "resumed.npz")
        shutil.rmtree("resumed")
    for path in (folder / "results").rglob("*.*"):
        if path.name != "report.json":
            path.unlink()


def thinned(reset):
    """All but a few units of each wide layer start at zero, and so never learn."""

    def reset_parameters(layer):
        reset(layer)
        for weight in layer.parameters():
            for axis, size in enumerate(weight.shape):
                if size % 192 == 0:
                    weight.data.index_fill_(axis, torch.nonzero(torch.arange(size) % 64 > 0)[:, 0], 0)

    return reset_parameters


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    sys.path[0] = str(Path.cwd())
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        install_tiny_networks(Path("release/shipped"))
        for name, (cut, flags) in ADAPTED.items():
            write(Path("release", name), cut, QUICK + flags)
        torch.nn.Linear.reset_parameters = thinned(torch.nn.Linear.reset_parameters)
        write(Path("release/flow"), "median", ("--model", "flow", "--steps", 2, "--batch-size", 8))
        shutil.make_archive(str(out.with_suffix("")), "zip", "release")
