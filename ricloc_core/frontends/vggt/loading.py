"""Loading VGGT's weights onto a device."""

from typing import Any

import torch

from ricloc_core.config import Settings
from ricloc_core.frontends.vggt.network import Network
from ricloc_core.models.devices import choose_precision
from ricloc_core.models.weights import State, fill


def place(model: Any, state: State, device: torch.device, settings: Settings) -> Network:
    """Hold in half precision the weights that autocast would round on every pass anyway, and only those.

    Norms, scales and tokens stay in float32, and so does the residual stream. The paper's preset keeps all in float32.
    """
    precision = choose_precision(settings.vggt.precision, device)
    layers = () if settings.is_paper else model.aggregator.named_modules(prefix="aggregator")
    halved = {name for name, layer in layers if isinstance(layer, torch.nn.Linear | torch.nn.Conv2d)}
    model = fill(model, state, device, lambda key: precision if key.rpartition(".")[0] in halved else torch.float32)
    return Network(model, device, precision)
