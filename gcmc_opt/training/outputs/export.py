"""A policy as an ONNX graph, from raw observations to actions, in single precision."""

import json
import math
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support import checks, extras, files
from gcmc_opt.rl.policies import actions, masking
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import MLPPolicy
from gcmc_opt.rl.policies.layers import Affine
from gcmc_opt.rl.policies.recurrent import RecurrentPolicy
from gcmc_opt.rl.policies.steered import SteeredOscillatorPolicy
from gcmc_opt.training.outputs import export_check

# Of the graph's inputs and outputs, as its `model_version`. Format 2 adds `state` and
# `action_mask`, and a graph with neither still says 1.
FORMAT = 2
OPSET, IR_VERSION = 13, 7  # of 2020, so that the runtimes on small computers read it
_LARGEST = float(np.finfo(np.float32).max)


class _Graph:
    """Gathers nodes. Values are known by their names, and arrays become constants."""

    def __init__(self) -> None:
        self.onnx = extras.require("onnx", "onnx")
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.inputs: list[Any] = []
        self.outputs: list[Any] = []

    def __call__(self, operator: str, *operands: Any, **attributes: Any) -> str:
        names = [item if isinstance(item, str) else self._constant(item) for item in operands]
        result = f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(self.onnx.helper.make_node(operator, names, [result], **attributes))
        return result

    def input(self, name: str, width: int, dtype: Any = np.float32) -> str:
        self.inputs.append(self._declared(name, dtype, (width,)))
        return name

    def output(self, name: str, value: str, dtype: Any, shape: tuple[int, ...]) -> None:
        shaped = self("Reshape", value, np.array([0, *shape]))  # 0 keeps the batch's size
        self.nodes.append(
            self.onnx.helper.make_node("Cast", [shaped], [name], to=self._type(dtype))
        )
        self.outputs.append(self._declared(name, dtype, shape))

    def exact(self, value: np.ndarray) -> str:
        """A constant in its own precision."""
        name = f"constant_{len(self.constants)}"
        self.constants.append(self.onnx.numpy_helper.from_array(value, name))
        return name

    def model(self, properties: dict[str, str]) -> Any:
        helper = self.onnx.helper
        model = helper.make_model(
            helper.make_graph(self.nodes, "policy", self.inputs, self.outputs, self.constants),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            model_version=FORMAT if {"state", "action_mask"} & {x.name for x in self.inputs} else 1,
            producer_name="gcmc-opt",
            producer_version=metadata.version("gcmc-opt"),
        )
        helper.set_model_props(model, properties)
        self.onnx.checker.check_model(model, full_check=True)
        return model

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            if not (np.abs(array) <= _LARGEST).all():
                raise ValueError("the policy has numbers that are too large for single precision")
            array = array.astype(np.float32)
        return self.exact(array)

    def _declared(self, name: str, dtype: Any, shape: tuple[int, ...]) -> Any:
        return self.onnx.helper.make_tensor_value_info(name, self._type(dtype), ["batch", *shape])

    def _type(self, dtype: Any) -> int:
        return int(self.onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))


def write_onnx(policy: Policy, out: Path) -> list[str]:
    """Returns warnings, if the graph acts otherwise than the policy does."""
    checks.choice("export format", out.suffix.lower(), [".onnx"])
    graph = _Graph()
    value = _normalised(graph, graph.input("observation", policy.statistics.mean.size), policy)
    value, memory = _network(graph, value, policy)
    if policy.masked:
        value = _masked(graph, value, actions.action_reader(policy.action_space))
    space = policy.action_space
    graph.output("action", _action(graph, value, policy), space.dtype, space.shape or ())
    if memory:
        graph.output(memory.name, memory.value, np.float32, (memory.width,))
    properties: dict[str, Any] = {
        "observation_layout": export_check.layout(policy.observation_space)
    }
    if isinstance(policy, SteeredOscillatorPolicy):
        properties["commands"] = policy.commands
    model = graph.model({name: json.dumps(item) for name, item in properties.items()})
    warnings, content = export_check.warnings(policy, model), model.SerializeToString()
    out.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(out) as file:
        file.write(content)
    return warnings


class _Memory(NamedTuple):
    """An output that is fed back at the next step."""

    name: str
    value: str
    width: int = 1


def _network(graph: _Graph, inputs: str, policy: Policy) -> tuple[str, _Memory | None]:
    """The network's outputs for the normalised `inputs`, and its memory if it has one."""

    def affine(value: str, layer: Affine, rows: slice = slice(None)) -> str:
        return graph("Gemm", value, layer.weights[rows].T, layer.biases[rows])

    def oscillator(offsets: str, sines: Any, cosines: Any, step: Any) -> tuple[str, _Memory]:
        phase = graph.input("phase", 1)
        value = graph("Add", offsets, graph("Mul", graph("Sin", phase), sines))
        value = graph("Add", value, graph("Mul", graph("Cos", phase), cosines))
        later = graph("Mod", graph("Add", phase, step), math.tau, fmod=1)
        return value, _Memory("next_phase", later)

    if layer := policy.affine():
        value = affine(inputs, layer)
        return oscillator(value, *layer.rhythm) if layer.rhythm else (value, None)
    if isinstance(policy, SteeredOscillatorPolicy):
        layer = policy.layer()
        n = len(layer.biases) // 3
        offsets, sines, cosines, pace = (
            affine(inputs, layer, slice(i * n, (i + 1) * n)) for i in range(4)
        )
        step = graph("Mul", graph("Add", graph("Tanh", pace), 1.0), policy.half_step)
        return oscillator(offsets, sines, cosines, step)
    if isinstance(policy, RecurrentPolicy):
        (first, last), state = policy.layers(), graph.input("state", policy.hidden)
        later = graph("Tanh", affine(graph("Concat", inputs, state, axis=1), first))
        value = affine(graph("Concat", inputs, later, axis=1), last)
        return value, _Memory("next_state", later, policy.hidden)
    if isinstance(policy, MLPPolicy):
        for layer in policy.layers()[:-1]:
            inputs = graph("Tanh", affine(inputs, layer))
        return affine(inputs, policy.layers()[-1]), None
    raise ValueError(f"{policy!r} cannot be exported")


def _normalised(graph: _Graph, observation: str, policy: Policy) -> str:
    mean, scale, low, high = policy.statistics.scaling
    # The mean goes in two parts: its rounding could be many deviations of a steady coordinate.
    coarse = np.clip(mean, -_LARGEST, _LARGEST).astype(np.float32)
    centred = graph("Sub", graph("Sub", observation, coarse), mean - coarse)
    value = graph("Mul", centred, scale)
    if np.isfinite(high).all():
        value = graph("Min", graph("Max", value, low), high)
    unusable = graph("Or", graph("IsNaN", observation), graph("IsInf", observation))
    return graph("Where", unusable, 0.0, value)


def _masked(graph: _Graph, outputs: str, reader: actions.ActionReader) -> str:
    width = masking.width(reader)
    allowed = graph.input("action_mask", width, bool)
    if isinstance(reader, actions.MultiBinaryAction):
        may_be_off, allowed = (graph("Slice", allowed, [i], [width], [1], [2]) for i in (0, 1))
        outputs = graph("Where", may_be_off, outputs, 1.0)
    return graph("Where", allowed, graph("Max", outputs, -_LARGEST / 2), -_LARGEST)


def _action(graph: _Graph, outputs: str, policy: Policy) -> str:
    def largest(values: str) -> str:
        return graph("ArgMax", values, axis=1, keepdims=1)

    match reader := actions.action_reader(policy.action_space):
        case actions.BoxAction():
            value = graph("Add", graph("Mul", outputs, reader.reach), reader.centre)
            value = graph("Round", value) if reader.whole else value
            if reader.dtype == np.float64:  # single precision may have no number within the bounds
                value = graph("Cast", value, to=graph.onnx.TensorProto.DOUBLE)
                value = graph("Max", value, graph.exact(reader.low))
                return graph("Min", value, graph.exact(reader.high))
            value = graph("Max", value, _inward(reader.low, reader.high))
            return graph("Min", value, _inward(reader.high, reader.low))
        case actions.DiscreteAction():
            return graph("Add", largest(outputs), np.int64(reader.start))
        case actions.MultiDiscreteAction():
            runs = [graph("Slice", outputs, [run.start], [run.stop], [1]) for run in reader.runs]
            picks = graph("Concat", *map(largest, runs), axis=1)
            return graph("Add", picks, reader.start.astype(np.int64).ravel())
        case actions.MultiBinaryAction():
            return graph("Greater", outputs, 0.0)


def _inward(bound: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`bound` in single precision, rounded towards the `other` one so that it stays inside."""
    bound, other = np.clip([bound, other], -_LARGEST, _LARGEST)
    near = bound.astype(np.float32)
    outside = np.sign(near - bound) * np.sign(other - bound) < 0
    return np.where(outside, np.nextafter(near, other.astype(np.float32)), near)
