import torch

from ecg_gan.generators.pretrained.base import BeatGenerator
from ecg_gan.generators.pretrained.strips.composer import Composer
from ecg_gan.generators.pretrained.weights import SHIPPED_BASE, SHIPPED_COMPOSER
from ecg_gan.networks.files import shipped


def test_the_shipped_networks_give_back_each_tensor_under_the_key_that_it_came_from():
    for network, path in ((BeatGenerator, SHIPPED_BASE), (Composer, SHIPPED_COMPOSER)):
        weights = shipped(path).weights
        stored = network.from_weights(weights).state_dict()
        assert stored.keys() == weights.keys()
        assert all(torch.equal(stored[key], tensor.float()) for key, tensor in weights.items())


def test_a_renamed_attribute_holds_the_tensor_of_its_stored_key():
    weights = shipped(SHIPPED_BASE).weights
    base = BeatGenerator.from_weights(weights)
    assert torch.equal(base.auxiliary_std, weights["extras_scale"])
    assert torch.equal(base.codec.pca.score_scale, weights["codes.scale"])
    assert torch.equal(base.latent_flow.blocks[0].film.bias, weights["shapes.blocks.0.steer.bias"])
