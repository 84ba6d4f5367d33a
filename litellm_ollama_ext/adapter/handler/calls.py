"""One call from LiteLLM: its job, the logging that is a handler's duty, and its response."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from litellm.types.utils import EmbeddingResponse, ModelResponse, ModelResponseStream

from ...account import Account
from ...chat.reply.outputs import ChatEvent, OfChoice, Output, Sending
from ...chat.request.values import one_of
from ...ollama.models import ServedModel
from ...ollama.wire import Json
from ...provider import core_of
from ...serving import Serving
from .. import PROVIDER, REPORT_KEY
from ..caller.ollama_route import model_to_serve, ollama_api_context
from ..caller.proxy_clients import is_from_proxy
from ..model_info import ModelTable
from .exceptions import as_litellm_errors
from .incoming import read_request
from .reports import add_to_standard_payload, for_client, has_place_for_report, shared_report
from .responses import ChunkWriter, fill_chat_response, fill_embedding_response


class _Call:
    """All that can fail happens within `running`, so that a failure has its account too."""

    def __init__(self, table: ModelTable, call: Mapping[str, Any]) -> None:
        self._table = table
        self._call = call
        self._given = call["input" if "input" in call else "messages"]
        self._logging = call.get("logging_obj")
        self._is_from_proxy = is_from_proxy(call)
        self._report = shared_report(self._logging)
        self._sent: dict[str, Any] = {}
        add_to_standard_payload(self._logging, self._report, is_from_proxy=self._is_from_proxy)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with as_litellm_errors(self._call):
            self._core = core_of(self._table.provider())
            model = model_to_serve(self._call)
            self._account = Account(self._core, model, is_embedding="input" in self._call)
            try:
                with self._account.closing_on_error():
                    yield
            except Exception as error:
                self._publish_report(error)
                raise

    def _publish_report(self, error: Exception | None = None) -> None:
        summary = self._account.summary
        self._report.update(vars(summary.report))
        if route := ollama_api_context(self._call):
            route.summary, route.error = summary, error
            route.for_client = for_client(self._report, self._account.id)

    def _serving(self) -> Serving:
        self._request = read_request(self._call, self._core.settings)
        return Serving(self._core, self._request, self._account)

    def log_request(self, sending: Sending) -> None:
        """On the caller's thread, so that a slow callback holds up no other request."""
        if self._logging:
            self._logging.model_call_details["served_by"] = PROVIDER
            self._sent = {"complete_input_dict": sending.body, "api_base": sending.url}
            self._logging.pre_call(input=self._given, api_key="", additional_args=self._sent)

    def _conclude(self, model: ServedModel | None, logged: str) -> None:
        self._publish_report()
        if model:
            self._table.end_call(self._request.model, self._request.access.api_base, model)
        if self._logging:
            # Without `additional_args`, success callbacks would no longer see the request.
            self._logging.post_call(logged, self._given, api_key="", additional_args=self._sent)


class ChatCall(_Call):
    def prepare(self, images: Mapping[str, str], *, streamed: bool) -> None:
        self.job = self._serving().chat(self._given, images, streamed=streamed)
        self._legacy = "functions" in self._request.params and "tools" not in self._request.params
        self._writer = ChunkWriter(
            self._account.id, self._request.model, self._report, legacy=self._legacy
        )
        self._collected: defaultdict[int, list[Output]] = defaultdict(list)
        """By the index of the choice."""

    def collect(self, event: ChatEvent) -> None:
        if isinstance(event, Sending):
            self.log_request(event)
        elif isinstance(event, OfChoice):
            self._collected[event.index].append(event.output)
        else:
            self._collected[0].append(event)

    def response(self) -> ModelResponse:
        summary, response = self.job.result, self._call.get("model_response") or ModelResponse()
        fill_chat_response(
            response, self._request.model, self._collected, summary, legacy=self._legacy
        )
        response.id, response._hidden_params[REPORT_KEY] = self._account.id, self._report
        # Callbacks get the whole response anyway, and serialising it here would cost each call.
        self._conclude(summary.model, response.choices[0].message.content or "")
        if told := self._for_client():
            setattr(response, REPORT_KEY, told[REPORT_KEY])
            response._hidden_params["provider_specific_fields"] = told  # For the Responses API.
        return response

    def chunks(self, batch: list[ChatEvent]) -> Iterator[ModelResponseStream]:
        for event in batch:
            self.collect(event)
        for index in sorted(self._collected):
            yield from self._writer.write(index, self._collected.pop(index))

    def last_chunks(self) -> Iterator[Any]:
        summary = self.job.result
        self._conclude(summary.model, "a stream")
        return self._writer.finish(summary, self._for_client())

    def _for_client(self) -> Json:
        is_told = self._is_from_proxy and has_place_for_report(self._logging)
        return for_client(self._report, self._account.id) if is_told else {}


class EmbedCall(_Call):
    def prepare(self) -> None:
        serving = self._serving()
        encoding = self._request.params.get("encoding_format", "float")
        self._as_base64 = one_of("encoding_format", encoding, ("float", "base64")) == "base64"
        self.job = serving.embed(self._given)

    def response(self) -> EmbeddingResponse:
        result, response = self.job.result, self._call.get("model_response") or EmbeddingResponse()
        fill_embedding_response(response, self._request.model, result, as_base64=self._as_base64)
        # Not in place: embedding responses share their class's dict.
        response._hidden_params = {**response._hidden_params, REPORT_KEY: self._report}
        self._conclude(result.model, f"{len(result.vectors)} embeddings")
        return response
