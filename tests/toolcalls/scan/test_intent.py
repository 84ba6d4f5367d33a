"""Calls that are only shown stay text, and calls that are meant run once."""

import json
from pathlib import Path

import pytest

from tests.toolcalls.reading import collapsed, read, read_both_ways, tool
from tests.toolcalls.test_reader import run

CALL = '{"name": "search", "arguments": {"query": "kelp"}}'
OTHER = '{"name": "brew", "arguments": {"tea": "mint"}}'
TAGGED = f"<tool_call>{CALL}</tool_call>"
SEARCH, BREW = ("search", {"query": "kelp"}), ("brew", {"tea": "mint"})
FORMS = [
    TAGGED,
    CALL,
    f"```json\n{CALL}\n```",
    "[search(query='kelp')]",
    "<function=search>\n<parameter=query>\nkelp\n</parameter>\n</function>",
    f"[TOOL_CALLS][{CALL}]",
    'Action: search\nAction Input: {"query": "kelp"}',
]

SHOWING = [
    "Tell me the plant. For example:",
    "Give me a term, e.g.",
    "Here is an example:",
    "Here’s a quick example of a search.",
    "Here is an example of how the search tool is used.",
    "Below is a sample request.",
    "An example call would be:",
    "A typical call looks like this:",
    "A typical search call:",
    "A call to it has this shape:",
    "If you gave me a term, the request might look like:",
    "If you told me the plant, I would call:",
    "Had you named a plant, I would have sent:",
    "Once you name a plant, I'll make a call that looks like this:",
    "This is what a call would look like.",
    "Here's what that looks like:",
    "Here's how you would call it:",
    "Here is how the tool is called:",
    "This is how a search is written:",
    "You could call it with:",
    "You can call it like so:",
    "You can invoke the tool as follows:",
    "To search, you'd write:",
    "The syntax is:",
    "The general format of a call is as follows:",
    "Calls take the following form:",
    "Calls are written this way:",
    "**Example usage:**",
    "### Example",
    "Example 2 (one term):",
    "Sample output:",
    "Usage:",
    "<example>",
    "Just to illustrate:",
    "For illustration only, I will not run this:",
    "Let me show you how it works:",
    "I'll give you an example.",
    "Let me demonstrate the format:",
    "Hypothetically, with kelp:",
    "Suppose you wanted kelp:",
    "Say you ask about kelp. The call would then be:",
    "Try something like:",
    "Some examples:\n\n1. To find a plant:",
    "For example:\n\n<?xml?>",
    "I have access to the following tools:\n\n- search",
    "Here are the tools I can use:\n\n**search** finds pages.",
    "## Available tools\n\n### search",
    "My tools are these.\n\nSearching:",
    "I can help with the following:\n\n1. Finding pages",
    "These are the functions at my disposal:",
    "1. search - finds pages",
    "You can ask me for any of these:",
    "Example: to look for kelp, use",
    "The tool is called with a term, as in",
    "If you want to search, send:",
    "To use it, write:",
    "例如：",
    "Por ejemplo:",
    "Zum Beispiel:",
    "You can choose from the following:",
    "Your options are:",
    "Pick one of these:",
    "The following functions can be used:",
    "There are three tools:",
    "Supported commands:",
    "Tools:",
    "Here is a list of possible calls:",
    "A call might be written as:",
    "The call would have been:",
    "Here's a mock call:",
    "Just as a demo:",
    "For example, I'll call:",
    "If you give me a city, I will call:",
    "Once you tell me the city, I'll send:",
    "When you need weather, use:",
    "I am not going to run this:",
    "Without actually calling it, here is the JSON:",
    "The documentation shows:",
    "Consider the following example:",
    "See the example below.",
    "In this example, we ask for Oslo:",
    "This is only an example, not a real call.",
    "Let me explain with an example:",
    "Let's say you want Oslo:",
    "Let me show you what a call looks like:",
    "Earlier I sent:",
    "The user wrote:",
    "The expected format:",
    "The call is structured as follows:",
    "Beispiel:",
    "Here is an example file search:",
    "Searching for kelp would be:",
    "举个例子：",
    "Here's an example. To get the weather in Oslo:",
    "For example:\n// get the weather",
]
MEANING = [
    "I will find an example of it:",
    "Let me search for some examples.",
    "You asked for an example, so I'm looking one up:",
    "For example, kelp is a brown alga. Let me look up the details.",
    "Many algae are edible, for example kelp.",
    "That is a good example. Searching now:",
    "The example in the docs is out of date.",
    "Searching example.com:",
    "Looking for sample data:",
    "I need the example file first:",
    "Let me see what the results look like:",
    "It looks like this is about kelp.",
    "It looks like you want kelp:",
    "I'll check what the request would look like in the logs.",
    "I would be happy to help:",
    "I'd like to check that first:",
    "That would be useful to know.",
    "Here is the function call:",
    "Here is the call in JSON format:",
    "Here are the function calls:\n\n1. Kelp:",
    "The calls are as follows:",
    "Here's the search for your example:",
    "I'll use the following tools:\n\n1. search:",
    "I have a few tools for this. I'll start with a search.",
    "I have the right tools for that.",
    "Based on the available tools, the right one is search.",
    "To find out how kelp can be cooked:",
    "Sure! Here's how to find your plant:",
    "> Where does kelp grow?\n\nGood question.",
    "For example:\n```python\nx = 1\n```\nNow the search.",
    "Let me write a script to demonstrate the bug:",
    "I'll create an example JSON file:",
    "Let me check the typical usage first.",
    "I'll provide a sample config in that folder:",
    "Format the whole file:",
    "A simpler fix would be:",
    "So far:\n- utils: contains helpers\n\nThe config is all that is left.",
    "The template is missing.",
    "Sample size matters here.",
    "I can use one of my tools to find out:",
    "I have the tools to do this:",
    "Saving your sample request:",
    "Here is the updated example file:",
    "The file demonstrates the bug, so reading it:",
    "I suppose you mean kelp:",
    "If you give me a moment, I'll check:",
    "To see the available commands:",
    "As you wrote:",
    "To see whether it might rain:",
    "Writing the following example to disk:",
    "Following your example:",
]


@pytest.mark.parametrize("lead_in", SHOWING)
def test_an_illustration_is_text_in_any_form_and_costs_no_correction(lead_in):
    for number, form in enumerate(FORMS):
        content = f"{lead_in}\n\n{form}"
        reply = read_both_ways(content, native=number % 2 == 0)
        assert (reply.calls, reply.failures, reply.text) == ([], [], content)


@pytest.mark.parametrize(("kind", "calls"), [("shown", []), ("meant", [SEARCH])])
def test_model_labelled_lead_ins_in_varied_words(kind, calls):
    file = Path(__file__).parents[2] / "data" / "lead-ins.json"
    lead_ins = json.loads(file.read_text("utf-8"))[kind]
    assert [text for text in lead_ins if read([f"{text}\n\n{TAGGED}"]).pairs != calls] == []


@pytest.mark.parametrize("lead_in", MEANING)
def test_a_cue_that_is_about_something_else_holds_nothing_back(lead_in):
    reply = read_both_ways(f"{lead_in}\n{TAGGED}")
    assert (reply.pairs, reply.text) == ([SEARCH], lead_in)
    assert [event.name for event in run(lead_in, SEARCH)[-1:]] == ["search"]


@pytest.mark.parametrize(
    "content",
    [
        f"For example: {TAGGED}",
        f"For example:\n{TAGGED}\n<tool_call>{OTHER}</tool_call>\nOr, for tea:\n{OTHER}",
        f'For example:\n<tool_call>{{"name": "boil", "arguments": {{]}}</tool_call>\n{TAGGED}',
        f"For example:\n<tool_call>\n```json\n{CALL}\n```\n</tool_call>\n",
        f"> {TAGGED}",
        f"It said:\n> > first {TAGGED} then {TAGGED}",
        f"It said:\n\n> <tool_call>\n> {CALL}\n> </tool_call>",
        f"It said:\n  > ```json\n  > {CALL}\n  > ```",
        "> <function=search>\n> <parameter=query>\n> kelp\n> </parameter>\n> </function>",
        f"Write this:\n{TAGGED.replace('kelp', '<query>')}\n{OTHER}",
        '<function_call> {"name": "no_function", "arguments": {}}',
        "<function_call> no_function",
    ],
)
def test_what_is_shown_comes_back_unchanged(content):
    reply = read_both_ways(content)
    assert (reply.calls, reply.failures, reply.text) == ([], [], content)


@pytest.mark.parametrize(
    "shown",
    [
        f"For example:\n{OTHER}\n\nNow I'll do yours.",
        f"For example:\n{CALL}\n\nLet me run that.",
        f"> <tool_call>{OTHER}</tool_call>",
        f'You wrote "<tool_call>{OTHER}</tool_call>".',
    ],
)
def test_a_call_that_is_made_after_one_that_was_shown_runs(shown):
    reply = read_both_ways(f"{shown}\n{TAGGED}")
    assert (reply.pairs, reply.text) == ([SEARCH], shown)


CITY = {"type": "string", "description": "The city or town"}
WEATHER = [tool("get_weather", location=CITY, api_key="string", guests="array", html="integer")]


def weather(key, value):
    return json.dumps({"name": "get_weather", "arguments": {key: value}})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("location", v) for v in ("<location>", "<LOCATION>", "[LOCATION_NAME]", "{location}")),
        *(("location", v) for v in ("your_location", "Your Location", "location-here", "...")),
        *(("location", v) for v in ("<your city>", "your_city_here", "[insert city name]")),
        *(("api_key", v) for v in ("YOUR_API_KEY", "{{ apiKey }}", "<your-api-key>")),
        *(("location", v) for v in ("LocationName", "Please specify the location")),
        *(("location", v) for v in ("<location1>", "<<location>>", "%location%", "your_area_here")),
        *(("location", v) for v in ("<location/area>", "<location, e.g. Oslo>")),
        ("guests", ["Ada", "<guest name>"]),
    ],
)
def test_a_placeholder_is_corrected_where_the_call_was_meant_and_text_elsewhere(key, value):
    call = f"<tool_call>{weather(key, value)}</tool_call>"
    for lead_in, corrections in (("", 1), ("Let me look.\n", 1), ("Which city? Then use:\n", 0)):
        reply = read_both_ways(lead_in + call, WEATHER)
        assert (reply.calls, reply.text) == ([], lead_in + call)
        assert [(f.withheld, f.tool) for f in reply.failures] == [(True, None)] * corrections


@pytest.mark.parametrize(
    "value",
    [
        *("<html>", "<div>", "your_name", "YOUR_API_KEY", "[draft]", "{}", "<b>location</b>"),
        *("Your location is lovely", "location", "here", "Insert", "near <location>", "Entertown"),
    ],
)
def test_a_value_that_only_resembles_a_placeholder_is_kept(value):
    reply = read_both_ways(weather("location", value), WEATHER)
    assert reply.pairs == [("get_weather", {"location": value})]


@pytest.mark.parametrize(
    "before", ["Which plant? For example:", "It says:\n\n>", "The form is `", "Like so:\n```xml"]
)
def test_a_native_call_that_is_shown_is_held_back(before):
    *_, first, second = run(before, SEARCH, BREW)
    assert (first.withheld, json.loads(first.text)) == (True, json.loads(CALL))
    assert (second.withheld, json.loads(second.text)) == (True, json.loads(OTHER))


def test_a_native_call_follows_the_other_rules_too():
    assert run(("search", {"query": "<your query>"}))[0].withheld
    assert run(("no_function", {})) == []
    assert run("> Where does kelp grow?", SEARCH)[-1].name == "search"
    assert len(run(SEARCH, "So I searched:", SEARCH)) == 2


@pytest.mark.parametrize(
    ("content", "calls"),
    [
        (f"{TAGGED}\nI repeat:\n{TAGGED}", [SEARCH]),
        (f"{CALL}\n{TAGGED}", [SEARCH]),
        (f"{TAGGED}\n{CALL}", [SEARCH]),
        (f"{TAGGED}\n{CALL}\n</tool_call>", [SEARCH]),
        (f"{TAGGED}\n```json\n{CALL}\n```", [SEARCH]),
        (f"{TAGGED}\nsearch(query='kelp')", [SEARCH]),
        (f"[{CALL}, {OTHER}]\nIn short:\n[{OTHER}, {CALL}]", [SEARCH, BREW]),
        (f"{CALL}\nAnd with the tea:\n[{CALL}, {OTHER}]", [SEARCH, BREW]),
        (f"{TAGGED}\n\n{TAGGED}", [SEARCH, SEARCH]),
        (f"<tool_calls>{TAGGED}{TAGGED}</tool_calls>", [SEARCH, SEARCH]),
        (f"[{CALL}, {CALL}]\nSo:\n[{CALL}, {CALL}]", [SEARCH, SEARCH]),
    ],
)
def test_a_call_that_is_restated_or_echoed_runs_once(content, calls):
    for native in (False, True):
        reply = read_both_ways(content, native=native)
        assert reply.pairs == calls
        assert "kelp" not in reply.text


@pytest.mark.parametrize(
    "call",
    [
        CALL,
        f"```json\n{CALL}\n```",
        f"```\n{TAGGED}\n```",
        "[search(query='kelp')]",
        "search(query='kelp')",
        'search\n{"query": "kelp"}',
        "[\"search(query='kelp')\"]",
        "```python\n[search(query='kelp')]\n```",
    ],
)
@pytest.mark.parametrize("after", ["\n\nThat is an example.", " It finds kelp.", "\nx = [1]"])
def test_a_call_that_opens_the_reply_counts_whatever_follows(call, after):
    for native in (False, True):
        reply = read_both_ways(f"<think>Hm.</think>\n{call}{after}", native=native)
        assert (reply.pairs, collapsed(reply.text)) == ([SEARCH], collapsed(after))


@pytest.mark.parametrize(
    "content",
    [
        "<|do|>brew<|with|>cups=2<|done|>",
        "\n<|do|> brew with cups=2 <|done|>\nOne moment.",
        '<|do|>brew<|with|>{"tea": "mint"}<|done|>',
        "<|do|>rinse<|done|>",
        "<｜act｜>\nname: brew\ncups: 2\n<｜fin｜>",
        "<|do:brew|>2",
        "[DO]brew[WITH]cups=2[DONE]",
        "[DO]rinse[DONE]",
        "<<do>>brew<<with>>cups: 2<<done>>",
        "<brew>\n<tea>mint</tea>\n</brew>",
        "<do>brew</do><with>cups=2</with>",
        '<run tool="brew" cups="2"/>',
        f"<zork:do>{OTHER}</zork:do>",
        "⟦call brew | cups=2⟧",
        "@@brew cups=2@@",
        "<tool_call>brew, two cups</tool_call>",
        "<|do|>write_file<|with|>content=" + "a long text " * 50,
    ],
)
def test_a_reply_in_unknown_markup_that_names_a_tool_is_a_failed_call(content):
    reply = read_both_ways(f"<think>Hm.</think>{content}")
    assert [failure.text for failure in reply.failures] == [content.lstrip()]
    assert (reply.calls, reply.text) == ([], content.lstrip())


@pytest.mark.parametrize(
    "content",
    [
        "<|do|>boil<|with|>cups=2<|done|>",
        "<|assistant|>I can brew tea, or search for it.",
        "<|im_start|>assistant\nSearch engines index pages.",
        "So: <|do|>brew<|with|>cups=2<|done|>",
        "<p>Use brew with cups=2.</p>",
        "<b>brew</b> takes cups=2.",
        "<h1>brew</h1>\n<p>Give it cups=2.</p>",
        "<ul><li>brew</li><li>cups=2</li></ul>",
        '<form action="search"><input name="query"></form>',
        "<recipe><step>brew</step><cups>2</cups></recipe>",
        "<answer>brew</answer>",
        "<search><p>Find a page</p></search>",
        "[brew](https://example.org/?cups=2)",
        "[NOTE] brew is down, so cups=2 will fail.",
        "# brew\n\ncups=2",
        "$ brew install tea --cups=2",
        "@Ada brew with cups=2, please.",
    ],
)
def test_an_answer_in_markup_that_mentions_a_tool_is_text(content):
    reply = read_both_ways(content)
    assert (reply.calls, reply.failures, reply.text) == ([], [], content)


def test_an_illustration_in_reasoning_that_never_ends_is_not_run():
    assert not read_both_ways(f"<think>No need. For example:\n{TAGGED}").calls
    assert read_both_ways(f"<think>So I would call:\n{TAGGED}").pairs == [SEARCH]
