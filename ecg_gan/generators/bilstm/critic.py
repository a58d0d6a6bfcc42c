"""The tuned recipe's discriminator, and its gradients in closed form.

Autograd needs a second backward pass for a gradient penalty. A network of linear layers and leaky
ReLUs is linear around each input, so one backward pass and one more forward pass give the gradients of the
loss and of the penalty together.

The loss is the relativistic pairing loss. With the margin d = D(real) - D(fake) for each pair of rows, the critic
minimises the mean of softplus(-d) plus a weight times its mean squared gradient at all rows. The generator minimises
the mean of softplus(d).
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from gan_core import product

_NEGATIVE_SLOPE = 0.2


@dataclass(frozen=True)
class _Backpropagation:
    """A forward pass, and the backward pass of each row's score.

    Attributes:
        activations: the input, then each hidden layer's output.
        deltas: the gradient of each row's score with respect to each hidden layer's pre-activations.
        input_gradient: the gradient of each row's score with respect to the row.
    """

    scores: Tensor
    activations: list[Tensor]
    deltas: list[Tensor]
    input_gradient: Tensor


class MLPCritic(nn.Module):
    """A multilayer perceptron from codes (batch, size) to scores (batch,), higher for rows that look real."""

    def __init__(self, size: int, width: int = 256, depth: int = 3) -> None:
        super().__init__()
        layer_sizes = [size] + depth * [width]
        self.hidden: Any = nn.ModuleList(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(layer_sizes))
        self.score = nn.Linear(width, 1, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.hidden:
            x = F.leaky_relu(layer(x), _NEGATIVE_SLOPE)
        return self.score(x)[:, 0]

    @torch.no_grad()
    def compute_gradients(self, real: Tensor, fake: Tensor, penalty_weight: float) -> tuple[float, Tensor]:
        """Set every parameter's `.grad` to the gradient of the critic's loss.

        Args:
            real, fake: (batch, size), paired row by row.
            penalty_weight: that of the gradient penalty.

        Returns:
            The loss without the penalty, and the real rows' scores.
        """
        pairs = len(real)
        backprop = self._backpropagate(torch.cat([real, fake]))
        real_scores = backprop.scores[:pairs]
        margin = real_scores - backprop.scores[pairs:]
        fake_score_gradient = torch.sigmoid(-margin) / pairs
        score_gradient = torch.cat([-fake_score_gradient, fake_score_gradient])[:, None]

        # The penalty's gradient is a directional derivative of the score. So it is carried forward as a tangent,
        # as in forward-mode differentiation, and added to each layer's input.
        tangent = backprop.input_gradient * (penalty_weight / pairs)
        layers = zip(self.hidden, backprop.deltas, pairwise(backprop.activations), strict=True)
        for layer, delta, (layer_input, layer_output) in layers:
            layer.weight.grad = product(delta.T, tangent.addcmul(score_gradient, layer_input).T)
            layer.bias.grad = (score_gradient.T @ delta)[0]
            tangent = _leaky_relu_backward(product(tangent, layer.weight), layer_output)
        self.score.weight.grad = tangent.addcmul(score_gradient, backprop.activations[-1]).sum(0, keepdim=True)
        return F.softplus(-margin).mean().item(), real_scores

    @torch.no_grad()
    def generator_loss(self, real_scores: Tensor, fake: Tensor) -> tuple[float, Tensor]:
        """The generator's loss, and its gradient with respect to `fake`."""
        backprop = self._backpropagate(fake)
        margin = real_scores - backprop.scores
        score_gradient = -torch.sigmoid(margin) / len(fake)
        return F.softplus(margin).mean().item(), backprop.input_gradient * score_gradient[:, None]

    def _backpropagate(self, x: Tensor) -> _Backpropagation:
        activations = [x]
        for layer in self.hidden:
            pre_activation = product(activations[-1], layer.weight, layer.bias)
            activations.append(F.leaky_relu_(pre_activation, _NEGATIVE_SLOPE))
        scores = activations[-1] @ self.score.weight[0]

        gradient = self.score.weight.expand(len(x), -1)
        deltas: list[Tensor] = []
        for layer, layer_output in zip(reversed(self.hidden), reversed(activations), strict=False):
            delta = _leaky_relu_backward(gradient, layer_output)
            deltas.insert(0, delta)
            gradient = product(delta, layer.weight.T)
        return _Backpropagation(scores, activations, deltas, input_gradient=gradient)


def _leaky_relu_backward(gradient: Tensor, output: Tensor) -> Tensor:
    """`gradient` times the derivative that the leaky ReLU had where it gave `output`."""
    return torch.ops.aten.leaky_relu_backward(gradient, output, _NEGATIVE_SLOPE, True)
