"""The paper's GAN from stock torch modules: the reference for the tests and the speed baseline."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class StockNetwork(nn.Module):
    def __init__(self, hidden: int, outputs: int, dropout: float = 0.2) -> None:
        super().__init__()
        self.rnn_layer = nn.LSTM(187, hidden, num_layers=1, bidirectional=True, batch_first=True)
        self.fc1 = nn.Linear(2 * hidden, 2 * hidden)
        self.fc2 = nn.Linear(2 * hidden, 256)
        self.fc3 = nn.Linear(256, outputs)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        x = self.rnn_layer(x)[0].flatten(1)
        x = F.leaky_relu(self.fc1(x))
        x = F.leaky_relu(self.fc2(x))
        x = self.fc3(self.dropout(x))
        return torch.sigmoid(x) if x.shape[1] == 1 else x.unsqueeze(1)


class StockGAN:
    def __init__(self, dropout: float = 0.2) -> None:
        self.generator = StockNetwork(128, 187, dropout)
        self.discriminator = StockNetwork(256, 1, dropout)
        self.generator_optimizer = torch.optim.Adam(self.generator.parameters(), 2e-4)
        self.discriminator_optimizer = torch.optim.Adam(self.discriminator.parameters(), 2e-4)

    def update(self, real: Tensor) -> tuple[float, float]:
        fake = self.generator(torch.randn(len(real), 1, 187))
        ones = torch.ones(len(real), 1)
        self.discriminator_optimizer.zero_grad()
        loss_d = F.binary_cross_entropy(self.discriminator(real), ones)
        loss_d = loss_d + F.binary_cross_entropy(self.discriminator(fake.detach()), 0 * ones)
        loss_d.backward()
        self.discriminator_optimizer.step()
        self.generator_optimizer.zero_grad()
        loss_g = F.binary_cross_entropy(self.discriminator(fake), ones)
        loss_g.backward()
        self.generator_optimizer.step()
        return loss_d.item(), loss_g.item()
