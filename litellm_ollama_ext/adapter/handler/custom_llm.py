"""The `CustomLLM`: six entry points, each a thin driver of the same job."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from typing import Any

from litellm.llms.custom_llm import CustomLLM
from litellm.types.utils import EmbeddingResponse, ModelResponse

from ...provider import OllamaProvider
from ..model_info import ModelTable
from .calls import ChatCall, EmbedCall
from .exceptions import as_litellm_errors
from .incoming import afetch_images, fetch_images


class CorvidOllama(CustomLLM):
    """LiteLLM passes every argument by keyword."""

    def __init__(self, table: ModelTable) -> None:
        super().__init__()
        self._table = table

    @property
    def provider(self) -> OllamaProvider:
        return self._table.provider()

    def completion(self, *_: Any, **call: Any) -> ModelResponse:
        with as_litellm_errors(call):
            images = fetch_images(call["messages"])
            chat = ChatCall(self._table, call, images, streamed=False)
            chat.job.wait(chat.collect)
        return chat.response()

    async def acompletion(self, *_: Any, **call: Any) -> ModelResponse:
        with as_litellm_errors(call):
            images = await afetch_images(call["messages"])
            chat = ChatCall(self._table, call, images, streamed=False)
            await chat.job.await_result(chat.collect)
        return chat.response()

    def streaming(self, *_: Any, **call: Any) -> Iterator[Any]:
        with as_litellm_errors(call):
            images = fetch_images(call["messages"])
            chat = ChatCall(self._table, call, images, streamed=True)
            with contextlib.closing(chat.job.batches()) as batches:
                for batch in batches:
                    yield from chat.chunks(batch)
        yield from chat.last_chunks()

    async def astreaming(self, *_: Any, **call: Any) -> AsyncIterator[Any]:  # type: ignore[override]
        with as_litellm_errors(call):
            images = await afetch_images(call["messages"])
            chat = ChatCall(self._table, call, images, streamed=True)
            async with contextlib.aclosing(chat.job.abatches()) as batches:
                async for batch in batches:
                    for chunk in chat.chunks(batch):
                        yield chunk
        for chunk in chat.last_chunks():
            yield chunk

    def embedding(self, *_: Any, **call: Any) -> EmbeddingResponse:
        with as_litellm_errors(call):
            embed = EmbedCall(self._table, call)
            embed.job.wait(embed.log_request)
        return embed.response()

    async def aembedding(self, *_: Any, **call: Any) -> EmbeddingResponse:
        with as_litellm_errors(call):
            embed = EmbedCall(self._table, call)
            await embed.job.await_result(embed.log_request)
        return embed.response()
