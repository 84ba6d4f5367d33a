"""A request's `options`, laid over the model's and Ollama's own."""

from dataclasses import dataclass

from ..models import Model
from ..wire.exchange import ApiError
from ..wire.go import Json

BATCH = 512
"""Ollama's default, and also llama-server's when Ollama passes none."""
_EMBEDDING_BATCH = 2048
_DEFAULTS = {"num_gpu": -1, "num_thread": 0}
_SMALLEST_WINDOW = 4
_INTEGERS = "num_ctx num_batch num_gpu main_gpu num_thread num_keep seed num_predict top_k"
_FLOATS = "top_p min_p typical_p temperature repeat_penalty presence_penalty frequency_penalty"
_TYPES = {
    **dict.fromkeys([*_INTEGERS.split(), "repeat_last_n", "draft_num_predict"], "integer"),
    **dict.fromkeys(_FLOATS.split(), "float32"),
    "use_mmap": "boolean",
    "stop": "array",
}
_ACCEPTED = {"integer": (int, float), "float32": (int, float), "boolean": (bool,), "array": (list,)}
_FIXED_AT_LOAD = ("num_batch", "num_thread", "main_gpu", "use_mmap", "draft_num_predict")


@dataclass(frozen=True)
class RunnerOptions:
    """What is fixed when a model is loaded."""

    num_ctx: int
    num_gpu: int
    shift: bool
    others: tuple[object, ...]

    def serves(self, wanted: "RunnerOptions") -> bool:
        return (
            (self.num_ctx, self.shift, self.others) == (wanted.num_ctx, wanted.shift, wanted.others)
        ) and (wanted.num_gpu < 0 or wanted.num_gpu == self.num_gpu)


def resolve_options(model: Model, requested: Json, default_ctx: int) -> Json:
    options: Json = {**_DEFAULTS, "num_ctx": default_ctx, **model.parameters}
    for name, value in requested.items():
        if type_name := _TYPES.get(name):
            if type(value) not in _ACCEPTED[type_name]:
                raise ApiError(500, f'option "{name}" must be of type {type_name}')
            if type_name == "array" and not all(isinstance(item, str) for item in value):
                raise ApiError(500, f'option "{name}" must be of an array of strings')
            options[name] = int(value) if type_name == "integer" else value
    is_embedder = "embedding" in model.capabilities
    batch = min(_EMBEDDING_BATCH, options["num_ctx"]) if is_embedder else BATCH
    options.setdefault("num_batch", batch)
    options["num_ctx"] = min(max(options["num_ctx"], _SMALLEST_WINDOW), model.context_length)
    return options


def runner_options(options: Json, *, shift: bool = True) -> RunnerOptions:
    others = tuple(options.get(name) for name in _FIXED_AT_LOAD)
    return RunnerOptions(options["num_ctx"], options["num_gpu"], shift, others)
