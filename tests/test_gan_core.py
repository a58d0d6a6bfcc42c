import numpy as np
import pytest
import torch

import gan_core
from benchmarks.stock import StockGAN, StockNetwork

NETWORKS = [(gan_core.Generator, (128, 187)), (gan_core.Discriminator, (256, 1))]


def make_trainer(rows=20, batch_size=8, dropout=0.2, **options):
    beats = np.random.default_rng(0).random((rows, 187), np.float32)
    networks = gan_core.Generator(dropout=dropout), gan_core.Discriminator(dropout=dropout)
    return gan_core.Trainer(*networks, gan_core.ECGDataset(beats), batch_size, **options)


@pytest.mark.parametrize(("network", "sizes"), NETWORKS)
@pytest.mark.parametrize("rows", [1, 7])
def test_outputs_and_gradients_equal_stock_lstm(network, sizes, rows):
    torch.manual_seed(0)
    fast = network().eval()
    stock = StockNetwork(*sizes).eval()
    stock.load_state_dict(fast.state_dict())
    inputs = [torch.randn(rows, 1, 187, generator=torch.manual_seed(1), requires_grad=True) for _ in range(2)]
    outputs = [fast(inputs[0]), stock(inputs[1])]
    for output in outputs:
        output.square().sum().backward()
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(inputs[0].grad, inputs[1].grad, atol=1e-7, rtol=1e-3)

    # Laid out as a state dict, our gradients must be the stock ones, with zeros for the idle weights.
    holder = network()
    holder.load_state_dict({key: torch.zeros_like(value) for key, value in fast.state_dict().items()})
    for target, source in zip(holder.parameters(), fast.parameters(), strict=True):
        target.data = source.grad
    for name, parameter in stock.named_parameters():
        torch.testing.assert_close(holder.state_dict()[name], parameter.grad, atol=1e-5, rtol=1e-3)


@pytest.mark.parametrize(("network", "sizes"), NETWORKS)
def test_initial_weights_are_torch_defaults_and_survive_loading(network, sizes):
    torch.manual_seed(3)
    stock = StockNetwork(*sizes).state_dict()
    torch.manual_seed(3)
    torch.testing.assert_close(network().state_dict(), stock, atol=0, rtol=0)
    other = network()
    other.load_state_dict(stock)
    torch.testing.assert_close(other.state_dict(), stock, atol=0, rtol=0)


def test_training_steps_follow_the_stock_loop():
    trainer = make_trainer(dropout=0)
    stock = StockGAN(dropout=0)
    stock.generator.load_state_dict(trainer.generator.state_dict())
    stock.discriminator.load_state_dict(trainer.discriminator.state_dict())
    losses = []
    for gan in (trainer, stock):
        torch.manual_seed(0)
        losses.append([gan.update(trainer.beats) for _ in range(10)])
    np.testing.assert_allclose(*losses, rtol=1e-4)
    for name, weight in stock.generator.state_dict().items():
        assert (trainer.generator.state_dict()[name] - weight).abs().mean() < 1e-5


def test_dropout_drops_a_fifth_and_keeps_the_mean():
    torch.manual_seed(0)
    dropped = gan_core._dropout(torch.ones(200_000), gan_core.DROPOUT, training=True)
    assert (dropped == 0).float().mean() == pytest.approx(0.2, abs=0.005)
    assert set(dropped.tolist()) == {0, 1.25}


def test_an_epoch_shows_every_row_once_in_a_new_order():
    trainer = make_trainer()
    epochs = [torch.cat([trainer.next_batch(batch) for batch in range(3)])[:, 0, 0] for _ in range(2)]
    assert sorted(epochs[0].tolist()) == sorted(trainer.beats[:, 0, 0].tolist())
    assert not torch.equal(*epochs)


def test_losses_are_logged_as_the_mean_of_each_epoch():
    trainer = make_trainer()
    trainer.update = lambda real: (float(trainer.step), 1.0)
    trainer.train(7)
    assert trainer.losses == [(1.0, 1.0), (4.0, 1.0), (6.0, 1.0)]


def test_dataset_gives_one_channel_and_the_class():
    beat, target = gan_core.ECGDataset(np.ones((3, 187)), 4)[1]
    assert (beat.shape, target) == ((1, 187), 4)
