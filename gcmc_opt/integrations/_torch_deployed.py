"""A `TorchPolicy` as one module: its statistics, its network, and its choice of action."""

import numpy as np
import torch
from gymnasium.spaces import Space
from torch import Tensor, nn

from gcmc_opt.rl.policies import actions
from gcmc_opt.rl.policies.statistics import Statistics


class Deployed(nn.Module):
    """From raw observations to actions. Around the network it computes in double precision."""

    scaling: Tensor
    box: Tensor
    start: Tensor

    def __init__(
        self,
        network: nn.Module,
        precision: torch.dtype,
        shape: tuple[int, ...],
        statistics: Statistics,
        action_space: Space,
    ) -> None:
        super().__init__()
        self.network, self._precision, self._shape = network, precision, shape
        self._reader = reader = actions.action_reader(action_space)
        self._action_shape = action_space.shape or ()
        self._action_type = torch.from_numpy(np.zeros(0, action_space.dtype)).dtype
        self.register_buffer("scaling", torch.tensor(np.array(statistics.scaling)))
        if isinstance(reader, actions.BoxAction):
            box = np.array([reader.reach, reader.centre, reader.low, reader.high])
            self.register_buffer("box", torch.tensor(box))
        elif not isinstance(reader, actions.MultiBinaryAction):
            self.register_buffer("start", torch.tensor(np.ravel(reader.start).astype(np.int64)))

    def forward(self, observations: Tensor, action_masks: Tensor | None = None) -> Tensor:
        mean, scale, low, high = self.scaling.unbind()
        flat = observations.reshape(-1, len(mean)).double()
        flat = torch.where(flat.isfinite(), flat, mean)
        inputs = ((flat - mean) * scale).minimum(high).maximum(low)
        outputs = self.network(inputs.reshape(-1, *self._shape).to(self._precision))
        chosen = self._read(outputs.reshape(-1, self._reader.outputs).double(), action_masks)
        return chosen.reshape(-1, *self._action_shape).to(self._action_type)

    def _read(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        reader = self._reader
        if isinstance(reader, actions.BoxAction):
            reach, centre, low, high = self.box.unbind()
            clipped = (outputs * reach + centre).maximum(low).minimum(high)
            return clipped.round() if reader.whole else clipped
        if isinstance(reader, actions.MultiBinaryAction):
            if masks is None:
                return outputs > 0
            return masks[:, 1::2].bool() & ((outputs > 0) | ~masks[:, 0::2].bool())
        if masks is not None:
            outputs = outputs.masked_fill(~masks.bool(), -torch.inf)
        return torch.stack([outputs[:, run].argmax(1) for run in reader.runs], 1) + self.start
